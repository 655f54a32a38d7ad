"""Crisóstomo's tables and figures, recomputed: `python -m benchmarks.paper`."""
