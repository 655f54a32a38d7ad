"""The built-in models and methods, for the command line, the model file and the study.

It names the classes and does not import them, so that `--help` needs no JAX.
"""

import importlib
import re
from typing import NamedTuple


class BuiltIn(NamedTuple):
    """An exported class, and the arguments of its constructor in order."""

    name: str
    fields: str

    @property
    def spelling(self) -> str:
        """Its name on the command line."""
        return spelling(self.name)

    def load(self) -> type:
        """The class itself."""
        return getattr(importlib.import_module("jaxfourier"), self.name)


MODELS = (
    BuiltIn("Bates", "v0 kappa theta sigma rho jump_intensity jump_mean jump_std"),
    BuiltIn("BilateralGamma", "shape_up rate_up shape_down rate_down"),
    BuiltIn("BlackScholes", "sigma"),
    BuiltIn("BNS", "v0 decay shape rate leverage"),
    BuiltIn("CGMY", "C G M Y"),
    BuiltIn("CIRClock", "process y0 kappa theta sigma"),
    BuiltIn("ForwardVarianceHeston", "times variance kappa sigma rho hurst"),
    BuiltIn("Heston", "v0 kappa theta sigma rho"),
    BuiltIn("HullWhite", "reversion sigma"),
    BuiltIn("Kou", "sigma jump_intensity p_up eta_up eta_down"),
    BuiltIn("Meixner", "alpha beta delta"),
    BuiltIn("Merton", "sigma jump_intensity jump_mean jump_std"),
    BuiltIn("NIG", "alpha beta delta"),
    BuiltIn("PiecewiseHeston", "v0 times kappa theta sigma rho"),
    BuiltIn("RoughHeston", "v0 kappa theta sigma rho hurst"),
    BuiltIn("SchobelZhu", "vol0 kappa theta sigma rho"),
    BuiltIn(
        "SVCJ",
        "v0 kappa theta sigma rho jump_intensity jump_mean jump_std variance_jump jump_slope",
    ),
    BuiltIn("ThreeHalves", "v0 kappa theta sigma rho"),
    BuiltIn("VarianceGamma", "sigma nu theta"),
)
# The command line writes it with a plus sign, not by name.
SUM = BuiltIn("Sum", "factors")

# Under their labels in the study, which are the paper's where it has one.
GRID_METHODS = {
    "DPD-OPT": BuiltIn("DeltaProbability", "n limit per_strike"),
    "AT-OPT": BuiltIn("Attari", "n limit"),
    "FFT": BuiltIn("FFT", "n limit alpha"),
    "FFT-SA": BuiltIn("StrikeAdjustedFFT", "n limit alpha"),
    "CM-OPT": BuiltIn("CarrMadan", "n limit alpha"),
    "COS-OPT": BuiltIn("COS", "n width payoff cumulants"),
    "FRFT": BuiltIn("FractionalFFT", "n limit alpha span"),
}
METHODS = (BuiltIn("Auto", "tol rtol"), *GRID_METHODS.values())


def spelling(class_name: str) -> str:
    """VarianceGamma as variance-gamma, and CIRClock as cir-clock."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "-", class_name).lower()
