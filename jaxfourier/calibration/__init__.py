"""Fit a model to quotes, report on the fit, and store it."""

from .fit import calibrate
from .model_file import load_model, save_model
from .result import Calibration

__all__ = ["Calibration", "calibrate", "load_model", "save_model"]
