"""Tuned array routines. They know nothing of models, markets or contracts."""
