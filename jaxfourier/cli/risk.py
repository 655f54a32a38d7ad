"""`jaxfourier risk`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import output, parsing, quotes
from .fitting import FitFlags, FitRequest
from .flags import flag, given, with_groups
from .options import OUTPUT, CashMarketFlags, OutputFlags
from .precision import use_doubles
from .reading import QuoteFlags, TableFlags
from .terminal import progress, say_notes, uninterrupted

if TYPE_CHECKING:
    from ..books.book import Book
    from ..market import Market
    from ..quotes import Quotes

SYNTHETIC_BOOK = Path(__file__).with_name("synthetic_book.csv")


class BookFlags(TableFlags):
    prefix = "book_"


@with_groups
def risk(
    book: Annotated[
        Path | None,
        typer.Argument(metavar="BOOK", help="Contracts as for `price`, with a quantity column."),
    ] = None,
    file: quotes.QuotesFile = None,
    *,
    tol: float | None = flag(OUTPUT, "X", "The error allowed in each price, as for `price`."),
    plot: Path | None = flag(OUTPUT, "FILE", "Draw the vega of each quote, as .png, .pdf or .svg."),
    out: OutputFlags,
    flags: FitFlags,
    book_reading: BookFlags,
    market: CashMarketFlags,
    reading: QuoteFlags,
) -> None:
    """Fit a model, value a book, and show its vega to the quotes, by expiry and strike.

    The flags for reading apply to the quotes. Each has a twin for the book, such as
    --book-columns. With no files, it takes a synthetic book and chain.
    """
    if book is not None and file is None:
        raise ValueError("risk takes a BOOK and then a QUOTES_FILE, and the quotes are missing")
    form, inputs = output.choose_format(out.form, out.path), (book, file, reading.rate_file)
    output.check_writable("--output", out.path, *inputs, flags.model_file)
    output.check_plot(plot, out.path, *inputs, flags.model_file)
    request = FitRequest(flags)
    with progress("Fitting and valuing") as advance:
        from ..books.valuation import auto_methods, value
        from ..books.vega import value_and_vegas
        from . import methods, vega

        use_doubles()
        found, notes = request.read(file, market, reading), list[str]()
        book_path = book or SYNTHETIC_BOOK
        trades, own_market = _read_book(book_path, found, book_reading, reading, notes)
        held, auto = trades.quantities(notes), auto_methods(tol)
        methods.check_size_for_greeks(trades, auto)
        fit = request.fit(found, advance)
        fit.refit(found.implied_vol)  # A fit with no sensitivities fails before the pricing.
        values = value(trades, fit.model, own_market, auto, advance, greeks=True)
        total = value_and_vegas(trades, held, values, fit.refit, found.implied_vol)
        notes += values.notes + total.notes
        vegas = total.vegas
        heading = f"Book of {len(held):,} contracts: value {total.value:.8g}, "
        heading += f"vega {vegas.sum():.6g} a vol point"
        if plot is not None:
            with uninterrupted:
                vega.plot(found, vegas, heading, plot)
    if form == "table":
        table, caption = vega.by_expiry_and_strike(found, vegas)
        text = output.render(
            table, form, [heading, caption], dict.fromkeys(table, vega.style(vegas))
        )
        text = f"{quotes.account(file, found)}\n\n{fit}\n\n{text}"
    else:
        text = output.render(vega.by_quote(found, vegas), form, [], {})
        notes.extend([f"{heading}.", *(x for x in fit.notes if x.startswith("Warning"))])
    output.write(text, out.path)
    say_notes([*found.notes, *notes])


def _read_book(
    path: Path, found: "Quotes", flags: BookFlags, reading: QuoteFlags, notes: list[str]
) -> "tuple[Book, Market]":
    """Its dates count from the quotes' own, and its messages name the book's flags."""
    from ..books.book import Book
    from ..books.files import read_book_file
    from ..books.market import MarketSource, market_for
    from ..core.keywords import renamed

    date = found._date.isoformat() if found._date else None
    own = given(date=date, date_order=reading.date_order) | flags.given()
    with renamed({name: flags.prefix + name for name in vars(flags)}):
        file = read_book_file(path, default_spot=found.market.spot, **own)
        parsing.check_size(file.name, len(file))
        notes += file.notes
        fallback = MarketSource("the quotes", vars(found.market))
        market = market_for(file, MarketSource("the flags", {}), fallback, notes)
        return Book.from_file(file, market, notes), market
