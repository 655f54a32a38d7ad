"""Option quotes, from arrays, data frames and the files that vendors publish.

A table passes through `layout` (which cell is what), `fields` (cells to each option's values) and
`cleaning` (options to `Quotes`). The first two follow the `conventions`, and also serve books.
"""

from .curves import forward_and_discount
from .files import read_quotes
from .quotes import Quotes, moneyness_and_delta

__all__ = ["Quotes", "forward_and_discount", "moneyness_and_delta", "read_quotes"]
