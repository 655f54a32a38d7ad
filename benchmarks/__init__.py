"""Measurements of speed and memory. Run each with `python -m benchmarks.<name>`."""

import os

# They time compiled code, which a small call would otherwise reach only after a few dozen.
os.environ.setdefault("JAXFOURIER_COMPILE", "always")
