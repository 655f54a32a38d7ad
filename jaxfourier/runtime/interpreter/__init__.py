"""Runs a traced JAX function on NumPy, which needs no compile. It knows no finance.

`listing` writes a jaxpr down as plain data, which can be stored and compared. `machine` runs that,
with a rule for each primitive from `arithmetic`, `indexing` or `algebra`. The rules follow XLA
where it differs from NumPy. Anything that has no rule raises `Unsupported`.
"""

from .listing import Listing, transcribe
from .machine import Machine
from .rules import Unsupported

__all__ = ["Listing", "Machine", "Unsupported", "transcribe"]
