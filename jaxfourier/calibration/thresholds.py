"""What the report and the sensitivities both take to be on a bound, or beyond telling."""

AT_LIMIT = 1e-5
"""How near a bound a parameter is on it, in the search's coordinates."""
NUDGE = 1e-4
"""A joint constraint is active if a step of this size would break it."""
LEAST_NOISE = 0.1
"""No quote is taken to be better than this, in vol points.

Else an exact fit to one expiry would seem to identify a term structure.
"""
