"""Fit a model to quotes, and report on the fit."""

from .fit import calibrate
from .report.result import Calibration

__all__ = ["Calibration", "calibrate"]
