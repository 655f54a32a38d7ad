"""Option quotes, from arrays, data frames and the files that vendors publish.

A file passes through `table` (cells), `layout` (which cell means what), `terms` (strike,
maturity and type), `premiums` (prices or vols), `forwards` and `selection`.
"""

from .files import Contracts, read_contracts, read_quotes
from .quotes import Quotes

__all__ = ["Contracts", "Quotes", "read_contracts", "read_quotes"]
