"""Trades in order, gathered into the few contract objects that price them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from ..contracts import Contract, European
from ..contracts.booking import Booking
from ..core.keywords import keyword
from ..market import Market, check_dividends
from .files import BookFile
from .market import unit_warnings
from .trade_terms import TradeTerms

_MOST_IN_A_GROUP = 2**16  # So that a long book reports its progress.


class TradeGroup(NamedTuple):
    """Trades that one contract object prices, in order of maturity."""

    rows: np.ndarray  # Their places in the book.
    contract: Contract
    scale: float | np.ndarray  # What multiplies each price.

    @property
    def booking(self) -> Booking:
        return self.contract._booking

    @property
    def is_european(self) -> bool:
        return isinstance(self.contract, European)

    def own_market(self, market: Market) -> Market:
        """The part for these trades, of a market that may have a value for each in the book."""
        arrays = {k: x for k, x in vars(market).items() if isinstance(x, np.ndarray) and x.ndim}
        return market._with(**{name: values[self.rows] for name, values in arrays.items()})


class Book:
    """Trades in order. `vanillas` has the strike, maturity and side of each, whatever it is.

    Without `terms` they are those vanillas. `spot` settles any terms that depend on it.
    """

    def __init__(
        self,
        vanillas: European,
        terms: Sequence[TradeTerms] | None,
        spot: float | np.ndarray,
        file: BookFile | None = None,
    ) -> None:
        self.vanillas, self.file = vanillas, file
        self._terms, self._spot = terms, np.broadcast_to(spot, len(self))
        self.groups = [self._checked_group(rows) for rows in self._rows_by_group()]

    @classmethod
    def from_file(
        cls,
        file: BookFile,
        market: Market,
        notes: list[str],
        terms: Sequence[TradeTerms] | None = None,
        option_type: str | None = None,
    ) -> Self:
        """`terms` and `option_type` are for a file that has none. Doubts go to `notes`."""
        terms = file.terms or terms
        check_dividends(market, file.maturity)
        if len(file):
            is_price = np.array([x.booking.strike == "price" for x in terms] if terms else True)
            doubts = dict.fromkeys(warning for x in terms or () for warning in x.warnings)
            notes += [f"Warning: {x}" for x in (*doubts, *unit_warnings(file, market, is_price))]
        is_call, option = file.is_call, keyword("option_type")
        if is_call is None:
            is_call = np.full(len(file), option_type != "put")
            if not option_type:
                notes.append(f"{file.name} has no option types, so these are calls (see {option}).")
        elif option_type:
            raise ValueError(f"{option} cannot be used: {file.name} gives each contract's type")
        return cls(European(file.strike, file.maturity, is_call), terms, market.spot, file)

    def __len__(self) -> int:
        return len(self.vanillas.strike)

    @property
    def is_european(self) -> bool:
        """Whether `vanillas` is all that there is to the trades."""
        return all(group.is_european for group in self.groups)

    def require_european(self, what: str) -> None:
        """Raise unless it is. `what` names the thing that takes only calls and puts."""
        for group in self.groups:
            if not group.is_european:
                problem = f"takes only European options, and this one is {group.booking.name}"
                raise self.error(group.rows.min(), f"{what} {problem}")

    def quantities(self, notes: list[str]) -> np.ndarray:
        """How many of each trade's contract are held: one, unless the file says."""
        if self.file is None or self.file.quantity is None:
            notes.append("The book has no quantity column, so it holds one of each contract.")
            return np.ones(len(self))
        for row in np.flatnonzero(np.isnan(self.file.quantity)):
            raise self.error(int(row), "the quantity, its multiplier or its side is not given")
        return self.file.quantity

    def error(self, row: int, problem: str) -> ValueError:
        """The error for one trade, with its line if it came from a file."""
        place = "" if self.file is None else f"{self.file.name}: line {self.file.lines[row]}: "
        return ValueError(place + problem)

    def _rows_by_group(self) -> Iterator[np.ndarray]:
        alike: dict[object, list[int]] = {}
        for row, terms in enumerate(self._terms or ()):
            alike.setdefault((terms.contract, terms.shared), []).append(row)
        for rows in list(map(np.array, alike.values())) or [np.arange(len(self))]:
            rows = rows[np.argsort(self.vanillas.maturity[rows], kind="stable")]
            yield from np.split(rows, range(_MOST_IN_A_GROUP, len(rows), _MOST_IN_A_GROUP))

    def _checked_group(self, rows: np.ndarray) -> TradeGroup:
        """If the contract refuses its terms, each row is tried alone to find the one at fault."""
        try:
            return self._group(rows)
        except ValueError:
            for row in np.sort(rows):
                try:
                    self._group(row)
                except ValueError as error:
                    raise self.error(row, str(error)) from None
            raise

    def _group(self, rows: np.ndarray) -> TradeGroup:
        """One row, not in an array, gives a contract of plain numbers."""
        arguments = {name: values[rows] for name, values in vars(self.vanillas).items()}
        if not self._terms:
            return TradeGroup(rows, European(**arguments), 1.0)
        trades, shape = [self._terms[row] for row in np.ravel(rows)], np.shape(rows)
        first = trades[0]
        if first.booking.strike == "none":
            del arguments["strike"], arguments["is_call"]
        numbers = {k: np.reshape([x.numbers[k] for x in trades], shape) for k in first.numbers}
        arguments |= first.booking.given_spot(self._spot[rows], **dict(first.shared), **numbers)
        scale = np.reshape([trade.scale for trade in trades], shape)
        return TradeGroup(rows, first.contract(**arguments), scale)
