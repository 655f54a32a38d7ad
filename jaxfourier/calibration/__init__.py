"""Fit a model to quotes, report on the fit, and store it."""

import lazy_loader

# Loading a model file should not wait for the optimiser and the quote readers.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
