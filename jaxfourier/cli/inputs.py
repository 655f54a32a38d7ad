"""From flags to the model, market and book that a command works on, with each assumption noted."""

from typing import NamedTuple

import numpy as np

from ..books.book import Book
from ..books.files import read_book_file
from ..books.market import MarketField, MarketSource, market_for
from ..books.trade_terms import MOST_SHARE, TradeTerms
from ..contracts import European
from ..contracts.booking import Booking
from ..core.validation import NON_NEGATIVE
from ..market import Curve, Dividends, Market, check_dividends
from ..models.base import Model
from ..quotes.hints import Hints
from . import models, parsing
from .flag_terms import FlagParser, market_fields, trade_terms
from .flags import refuse
from .options import ContractFlags, MarketFlags, ModelFlags
from .reading import TableFlags

_PAPERS_MARKET = {"spot": 100.0, "rate": 0.0319, "dividend": 0.0}
_PAPERS_STRIKES, _PAPERS_MATURITIES = (60, 100, 140), (0.1, 1.0)  # In percent of spot, and years.


class Inputs(NamedTuple):
    """What to price, and the notes to show once that is done."""

    model: Model
    market: Market
    book: Book
    notes: list[str]

    def heading(self) -> list[str]:
        """The model and the market, a line each."""
        numbers = models.named_values(self.model).items()
        model = " ".join(f"{name}={value:.8g}" for name, value in numbers)
        market = " ".join(f"{name}={_summary(value)}" for name, value in vars(self.market).items())
        return [f"Model   {models.title(self.model)} {model}", f"Market  {market}"]


class InputFlags(NamedTuple):
    """The flags of `price` and `compare` that say what to price."""

    model: ModelFlags
    market: MarketFlags
    contracts: ContractFlags
    reading: TableFlags
    terms: dict[str, str]

    def load(self) -> Inputs:
        """The market comes from the flags first, then the contracts file, then the model file."""
        flags, notes = self.contracts, list[str]()
        model, stored = self._model(notes)
        own = MarketSource("the flags", market_fields(self.market, self.reading.date))
        # This refuses a rate of 3, which was meant as 3%.
        Hints(spot=self.market.spot, rate=self.market.rate, dividend=self.market.dividend)
        fallback = MarketSource(str(self.model.model_file), vars(stored)) if stored else None
        if flags.file is None:
            return Inputs(model, *self._grid(own, fallback, notes), notes)

        reason = "cannot be used with a contracts file"
        refuse(reason, strikes=flags.strikes, maturities=flags.maturities)
        options = {**self.reading.given(), **own.fields}
        file = read_book_file(flags.file, default_spot=stored.spot if stored else None, **options)
        parsing.check_size(file.name, len(file))
        notes += file.notes
        market = market_for(file, own, fallback, notes)
        if file.terms:
            refuse(f"cannot be used: {file.name} says what each contract is", **self.terms)
        parser = FlagParser(self.reading.date, notes)
        terms = self._terms(self._booking(parser), file.strike, file.maturity, parser)
        book = Book.from_file(file, market, notes, terms, flags.option_type)
        return Inputs(model, market, book, notes)

    def _model(self, notes: list[str]) -> tuple[Model, Market | None]:
        """The model, and the market of its file if it has one."""
        name, values = self.model.model, models.values_of("--param", self.model.param)
        if (path := self.model.model_file) is not None:
            model, market = models.load(path, name)
            numbers = (x for x in vars(market).values() if not isinstance(x, Curve | Dividends))
            if any(map(np.ndim, numbers)):
                raise ValueError(f"{path} holds arrays where this command needs single numbers")
            return models.changed(model, values), market
        if name is not None:
            return models.build(models.kinds_of(name), values), None
        but = ", but for --param" if values else ""
        notes.append(f"The model is the paper's Bates case{but} (see --model and --model-file).")
        return models.changed(models.papers_model(), values), None

    def _grid(
        self, own: MarketSource, fallback: MarketSource | None, notes: list[str]
    ) -> tuple[Market, Book]:
        """Every strike at every maturity. What the flags leave out is the paper's."""
        flags, unused = self.contracts, self.reading.given()
        if "dividends" in self.market.given() or self.terms.keys() & {"dates", "start"}:
            unused.pop("date", None)
        refuse("says how to read a contracts file, and none was given", **unused)
        is_papers = self.model.model is None and fallback is None and "spot" not in own.fields
        if is_papers:
            taken = ", ".join(
                f"{k} {x:g}" for k, x in _PAPERS_MARKET.items() if k not in own.fields
            )
            notes.append(f"The market is the paper's: {taken} (see --spot and --rate).")
            market = Market(**{**_PAPERS_MARKET, **own.fields})
        else:
            market = market_for(None, own, fallback, notes)

        parser = FlagParser(self.reading.date, notes)
        booking = self._booking(parser)
        if booking.strike == "none":
            strikes = [0.0]
        elif flags.strikes is None:
            notes.append("The strikes are 60%, 100% and 140% of spot (see --strikes).")
            unit = 1.0 if booking.strike == "share" else market.spot
            strikes = [float(f"{unit * percent / 100:.15g}") for percent in _PAPERS_STRIKES]
        else:
            strikes = parsing.numbers("--strikes", flags.strikes)
        if flags.maturities is None:
            notes.append("The maturities are 0.1 and 1 years (see --maturities).")
            years = list(_PAPERS_MATURITIES)
        else:
            years = parsing.numbers("--maturities", flags.maturities)
        parsing.check_size("--strikes and --maturities", len(strikes) * len(years))
        NON_NEGATIVE.check("strike", min(strikes))
        NON_NEGATIVE.check("maturity", min(years))
        strike, maturity = np.tile(strikes, len(years)), np.repeat(years, len(strikes))

        terms = self._terms(booking, strike, maturity, parser)
        check_dividends(market, maturity)
        changes = own.fields, flags.strikes, flags.maturities, self.terms
        if is_papers and not (parsing.items(self.model.param) or any(changes)):
            notes[:] = ["This is the paper's Bates case. See --help to price your own."]
        vanillas = European(strike, maturity, np.full(len(strike), flags.option_type != "put"))
        return market, Book(vanillas, terms, market.spot)

    def _booking(self, parser: FlagParser) -> Booking:
        """That of the contract that the flags describe, which does not depend on the maturity."""
        booking = trade_terms(self.terms, 1.0, parser).booking
        if booking.strike == "none":
            flags, reason = self.contracts, f"does not apply to a {booking.name}"
            refuse(reason, strikes=flags.strikes, option_type=flags.option_type)
        return booking

    def _terms(
        self, booking: Booking, strike: np.ndarray, maturity: np.ndarray, parser: FlagParser
    ) -> list[TradeTerms] | None:
        """Each trade's, if the flags give any."""
        if booking.strike == "share" and (strike > MOST_SHARE).any():
            raise ValueError(
                f"strike {strike.max():g} is not valid: a {booking.name}'s is a share of the price "
                "at --start, as in 1"
            )
        if not self.terms:
            return None
        known = {years: trade_terms(self.terms, years, parser) for years in set(maturity.tolist())}
        return [known[years] for years in maturity.tolist()]


def _summary(value: MarketField) -> str:
    if isinstance(value, Curve):
        return f"curve({_summary(value.zero_rates)})"
    if isinstance(value, Dividends):
        return f"cash({len(value.times)} of {_summary(value.amounts)})"
    if np.size(value) == 0:
        return "none"
    low, high = np.min(value), np.max(value)
    return f"{low:.10g}" if low == high else f"{low:.6g}..{high:.6g}"
