"""`jaxfourier risk`."""

import dataclasses
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import fitting, options, output, quotes
from .fitting import FIT_FLAGS
from .options import OUTPUT, flag, given
from .precision import use_doubles
from .reading import CONTRACT_FLAGS, QUOTE_FLAGS, reads
from .terminal import progress, say_notes, uninterrupted

if TYPE_CHECKING:
    from ..quotes import Quotes
    from .job import Job

SYNTHETIC_BOOK = Path(__file__).with_name("synthetic_book.csv")
_BOOK_FLAGS = {
    f"book_{name}": Annotated[kind.__origin__, typer.Option(hidden=True)]
    for name, kind in CONTRACT_FLAGS.items()
}
_READING_FLAG = re.compile(rf"--({'|'.join(CONTRACT_FLAGS).replace('_', '-')})(?![\w-])")


@reads(QUOTE_FLAGS)
@reads(_BOOK_FLAGS, "book_reading")
@reads(FIT_FLAGS, "flags")
def risk(
    book: Annotated[
        Path | None,
        typer.Argument(metavar="BOOK", help="Contracts as for `price`, with a quantity column."),
    ] = None,
    file: quotes.QuotesFile = None,
    tol: Annotated[
        float | None, flag(OUTPUT, "X", "The error allowed in each price, as for `price`.")
    ] = None,
    plot: Annotated[
        Path | None, flag(OUTPUT, "FILE", "Draw the vega of each quote, as .png, .pdf or .svg.")
    ] = None,
    path: options.Output = None,
    form: options.OutputFormat = None,
    *,
    flags: dict[str, Any],
    book_reading: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Fit a model, value a book, and show its vega to the quotes, by expiry and strike.

    The flags for reading apply to the quotes. Each has a twin for the book, such as
    --book-columns. With no files, it takes a synthetic book and chain.
    """
    if book is not None and file is None:
        raise ValueError("risk takes a BOOK and then a QUOTES_FILE, and the quotes are missing")
    form, inputs = output.choose_format(form, path), (book, file, reading.get("rate_file"))
    output.check_writable("--output", path, *inputs, flags.get("model_file"))
    output.check_plot(plot, path, *inputs, flags.get("model_file"))
    request = fitting.Request(flags)
    with progress("Fitting and valuing") as advance:
        from . import methods, results, vega

        use_doubles()
        found = request.read(file, reading)
        work = _read_book(book or SYNTHETIC_BOOK, found, book_reading, reading)
        held, (chosen, _) = vega.quantities(work), methods.choose("auto", None, tol, None, work)
        fit = request.fit(found, advance)
        fit.refit(found.implied_vol)  # A fit with no sensitivities fails before the pricing.
        work = dataclasses.replace(work, model=fit.model)
        value, vegas = vega.of_book(
            fit, work, held, results.compute(work, chosen, True, False, advance)
        )
        heading = f"Book of {len(held):,} contracts: value {value:.8g}, "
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
        work.notes.extend([f"{heading}.", *(x for x in fit.notes if x.startswith("Warning"))])
    output.write(text, path)
    say_notes([*found.notes, *work.notes])


def _read_book(
    book: Path, found: "Quotes", flags: dict[str, Any], reading: dict[str, Any]
) -> "Job":
    """Its dates count from the quotes' own, and its messages name the book's flags."""
    from . import job, models

    own = given(date=found._date and found._date.isoformat(), date_order=reading.get("date_order"))
    own |= {name.removeprefix("book_"): value for name, value in flags.items()}
    try:
        source = job.Source(models.papers_model(), found.market, "the quotes", False)
        work = job.gather(book, source, {}, None, None, None, own, {}, [])
    except ValueError as error:
        raise ValueError(_READING_FLAG.sub(r"--book-\1", str(error))) from None
    work.notes[:] = [_READING_FLAG.sub(r"--book-\1", note) for note in work.notes]
    return work
