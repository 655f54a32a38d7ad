"""The engine for contracts that depend on the price before maturity.

`terms` lays the market and the contracts out as rows. `solving` settles those that need no
model, and hands each group of the rest to a solver: stepping through dates, the exercise
`boundary`, or one transform of the `returns`. `traced` does that under a transformation, and
`direct` in a program that takes contracts of any shape.
"""

from .direct import prepare, prepare_batch
from .traced import greeks, value

__all__ = ["greeks", "prepare", "prepare_batch", "value"]
