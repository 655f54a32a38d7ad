"""How a contract is written in a book: the words that name it, and the columns of its terms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from ..core.validation import Numbers

BookedDates: TypeAlias = int | tuple[float, ...] | None
"""A count of dates, their times in years, or None for all times."""

Arguments: TypeAlias = Mapping[str, float | str | BookedDates]
"""A contract's keyword arguments. Rows that differ only in floats are priced as one array."""


class TermColumn(NamedTuple):
    """A column of a book that gives one term."""

    name: str
    holds: Literal["price", "dates", "prices", "time", "amount"]
    headers: str  # A pattern for its header, in lower case without spaces or punctuation.
    may_hold_words: bool = False  # A column headed Barrier may say "down and out" instead.


DATES = TermColumn(
    "dates",
    "dates",
    "(?:n|num|no|numberof)?(?:dates|fixings|observations|resets|exercises|schedule)"
    "|(?:exercise|monitoring|monitor|fixing|observation|obs|averaging|barrier|sampling)"
    "(?:dates|times|schedule|freq|frequency|count)|monitoring|observation|sampling|frequency",
)


class TermError(ValueError):
    """A term that is wrong. The message follows the text of its cell or flag."""

    def __init__(self, source: str, problem: str) -> None:
        super().__init__(problem)
        self.source = source  # The term's name, or `BookRow.source`.


@dataclass
class BookRow:
    """What one row says of its contract, by the names of the terms. Blank cells are left out."""

    source: str  # The cell that says which contract it is.
    written: frozenset[str]  # The columns that are not blank, even if they hold a zero.
    words: Mapping[str, str]
    numbers: Mapping[str, float]  # Prices, amounts, and times in years, negative once passed.
    lists: Mapping[str, tuple[float, ...]]
    dates: BookedDates
    notes: list[str] = field(default_factory=list)  # For what the contract assumes.
    warnings: list[str] = field(default_factory=list)  # For an assumption that may be wrong.

    def lacks_dates(self, contract: str) -> TermError:
        """The error for a contract that cannot be watched continuously."""
        forms = "a count, a list, or a word such as monthly"
        return TermError(self.source, f"needs dates, as any {contract} does: {forms}")


class Booking(NamedTuple):
    """All that a book needs to know of a contract. Patterns match words in lower case.

    Attributes:
        name: As messages and the `priced_as` column give it.
        spelling: A pattern for the words that name it.
        abbreviations: Whole words, each with the words that it stands for.
        words: For each term that words choose, its values and the pattern of each.
        word_headers: A pattern for the headers of columns that hold only such words.
        suggestions: The words to offer for one that is mistyped.
        columns: Its terms. A row that names no contract is the first that has its terms.
        arguments: From a row to the constructor's keywords after `strike`, `maturity` and
            `is_call`. It may raise `TermError`.
        given_spot: From the spot and those keywords, as arrays, to the final ones.
        strike: A price, a share of a later price, or none, in which case it has no side either.
        passed_dates: Whether dates before today are skipped, refused, or fixed in `past`.
        scaled_by: The column, if any, whose number multiplies the price.
        price_is: What its price is, if not an amount of money.
        is_exact: Whether its price takes no tolerance.
        example: The texts of any columns that it needs, for a spot and a maturity of 1.
        vol_accuracy: To which its implied vol is given, or None if it has none.
    """

    name: str
    spelling: str
    abbreviations: Mapping[str, str] = {}
    words: Mapping[str, Mapping[str, str]] = {}
    word_headers: str = ""
    suggestions: tuple[str, ...] = ()
    columns: tuple[TermColumn, ...] = ()
    arguments: Callable[[BookRow], Arguments] = lambda row: {}
    given_spot: Callable[..., Mapping[str, Numbers]] = lambda spot, **arguments: arguments
    strike: Literal["price", "share", "none"] = "price"
    passed_dates: Literal["skipped", "refused", "fixed"] = "skipped"
    scaled_by: str = ""
    price_is: str = ""
    is_exact: bool = False
    example: Mapping[str, str] = {}
    vol_accuracy: float | None = None
