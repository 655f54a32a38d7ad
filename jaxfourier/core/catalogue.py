"""The built-in models and methods, for the command line, the model file and the study.

It names the classes and does not import them, so that `--help` needs no JAX.
"""

import importlib
import re
from typing import Any, NamedTuple


class Listing(NamedTuple):
    """An exported class, and the arguments of its constructor in order."""

    name: str
    fields: str

    @property
    def spelling(self) -> str:
        """Its name on the command line."""
        return spelling(self.name)

    def load(self) -> Any:
        """The class itself."""
        return getattr(importlib.import_module("jaxfourier"), self.name)


MODELS = (
    Listing("Bates", "v0 kappa theta sigma rho jump_intensity jump_mean jump_std"),
    Listing("BilateralGamma", "shape_up rate_up shape_down rate_down"),
    Listing("BlackScholes", "sigma"),
    Listing("BNS", "v0 decay shape rate leverage"),
    Listing("CGMY", "C G M Y"),
    Listing("CIRClock", "process y0 kappa theta sigma"),
    Listing("ForwardVarianceHeston", "times variance kappa sigma rho hurst"),
    Listing("Heston", "v0 kappa theta sigma rho"),
    Listing("HullWhite", "reversion sigma"),
    Listing("Kou", "sigma jump_intensity p_up eta_up eta_down"),
    Listing("Meixner", "alpha beta delta"),
    Listing("Merton", "sigma jump_intensity jump_mean jump_std"),
    Listing("NIG", "alpha beta delta"),
    Listing("PiecewiseHeston", "v0 times kappa theta sigma rho"),
    Listing("RoughHeston", "v0 kappa theta sigma rho hurst"),
    Listing("SchobelZhu", "vol0 kappa theta sigma rho"),
    Listing(
        "SVCJ",
        "v0 kappa theta sigma rho jump_intensity jump_mean jump_std variance_jump jump_slope",
    ),
    Listing("ThreeHalves", "v0 kappa theta sigma rho"),
    Listing("VarianceGamma", "sigma nu theta"),
)
# The command line writes it with a plus sign, not by name.
SUM = Listing("Sum", "factors")

AUTO = Listing("Auto", "tol rtol")
# Under their labels in the study, which are the paper's where it has one.
GRID_METHODS = {
    "DPD-OPT": Listing("DeltaProbability", "n limit per_strike"),
    "AT-OPT": Listing("Attari", "n limit"),
    "FFT": Listing("FFT", "n limit alpha"),
    "FFT-SA": Listing("StrikeAdjustedFFT", "n limit alpha"),
    "CM-OPT": Listing("CarrMadan", "n limit alpha"),
    "COS-OPT": Listing("COS", "n width payoff cumulants"),
    "FRFT": Listing("FractionalFFT", "n limit alpha span"),
}
METHODS = (AUTO, *GRID_METHODS.values())


def spelling(class_name: str) -> str:
    """VarianceGamma as variance-gamma, and CIRClock as cir-clock."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "-", class_name).lower()
