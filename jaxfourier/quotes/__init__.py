"""Option quotes, from arrays, data frames and the files that vendors publish.

A file passes through `decoding` (bytes to cells), `interpreting` (cells to options) and
`cleaning` (options to `Quotes`). A book of contracts stops after the second.
"""

from .book import Contracts, read_contracts
from .curves import forward_and_discount
from .files import read_quotes
from .quotes import Quotes
from .subset import moneyness_and_delta

__all__ = [
    "Contracts",
    "Quotes",
    "forward_and_discount",
    "moneyness_and_delta",
    "read_contracts",
    "read_quotes",
]
