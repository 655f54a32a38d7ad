"""Pickles name the module that held each class, so the modules of past releases must import."""

import sys

_GRIDS = "attari carr_madan cos delta_probability fft fractional_fft strike_adjusted_fft"
_MODELS = """
    bates bilateral_gamma black_scholes bns cgmy forward_variance_heston heston kou meixner merton
    nig piecewise_heston rough_heston schobel_zhu svcj three_halves variance_gamma
"""
_FORMER_MODULES = (
    *(f"methods.{name}" for name in _GRIDS.split()),
    *(f"methods.grids.{name}" for name in _GRIDS.split()),
    *(f"models.{name}" for name in _MODELS.split()),
    "methods.auto",
    "pricing.results",
    "sensitivities",
    "validation",
)


def alias_former_modules(package: str) -> None:
    """Let each former name stand for the package itself, which has every public class."""
    for name in _FORMER_MODULES:
        sys.modules[f"{package}.{name}"] = sys.modules[package]
