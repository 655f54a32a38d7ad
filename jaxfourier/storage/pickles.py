"""Pickles name the module that held each class, so the modules of past releases must import."""

import functools
import pkgutil
import sys
from types import ModuleType

_GRIDS = "attari carr_madan cos delta_probability fft fractional_fft strike_adjusted_fft"
_MODELS = """
    bates bilateral_gamma black_scholes bns cgmy forward_variance_heston heston kou meixner merton
    nig piecewise_heston rough_heston schobel_zhu svcj three_halves variance_gamma
"""
_FORMER_MODULES = (
    *(f"methods.{name}" for name in _GRIDS.split()),
    *(f"methods.grids.{name}" for name in _GRIDS.split()),
    *(f"models.{name}" for name in _MODELS.split()),
    "methods",
    "methods.auto",
    "pricing.results",
    "methods.grids",
    "sensitivities",
    "validation",
    "calibration.result",
)
# The private classes that a `Calibration` holds: each former module's, and where they are now.
_MOVED_CLASSES = {
    "calibration.objective": {
        "Options": "calibration.problem.objective:Options",
        "Problem": "calibration.problem.objective:Problem",
        "Rows": "calibration.problem.objective:QuoteRows",
    },
    "calibration.space": {"Box": "calibration.problem.space:Box"},
    "calibration.surface": {
        "Surface": "calibration.problem.target:Target",
        "Weighting": "calibration.problem.target:Weighting",
    },
}


def alias_former_modules(package: str) -> None:
    """Make each former module importable, without importing any class until it is asked for."""
    # The package itself has every public class.
    for name in _FORMER_MODULES:
        sys.modules[f"{package}.{name}"] = sys.modules[package]
    for name, classes in _MOVED_CLASSES.items():
        module = sys.modules[f"{package}.{name}"] = ModuleType(f"{package}.{name}")
        vars(module)["__getattr__"] = functools.partial(_find_moved, package, classes)


def _find_moved(package: str, classes: dict[str, str], name: str) -> type:
    if name not in classes:
        raise AttributeError(name)
    return pkgutil.resolve_name(f"{package}.{classes[name]}")
