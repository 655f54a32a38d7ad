"""`jaxfourier calibrate`."""

import json
from pathlib import Path
from typing import Literal

import jaxfourier as jf

from . import output, quotes
from .fitting import FitFlags, FitRequest
from .flags import flag, with_groups
from .options import OUTPUT, CashMarketFlags
from .precision import use_doubles
from .reading import QuoteFlags
from .terminal import progress, say_notes, uninterrupted


@with_groups
def calibrate(
    file: quotes.QuotesFile = None,
    path: Path | None = flag(
        OUTPUT, "FILE", "Save the fit as JSON, for `price --model-file`.", "--output", "-o"
    ),
    plot: Path | None = flag(
        OUTPUT, "FILE", "Draw the errors, term structure and smiles, as .png, .pdf or .svg."
    ),
    smiles: int = flag(
        OUTPUT, "N", "The most expiries whose smiles are drawn.", default=12, min=1, max=200
    ),
    residuals: Path | None = flag(
        OUTPUT, "FILE", "Write each quote's market and model values, as CSV."
    ),
    form: Literal["table", "json"] = flag(
        OUTPUT, "FORMAT", "Print the summary as a table, or as json.", "--format", default="table"
    ),
    *,
    flags: FitFlags,
    market: CashMarketFlags,
    reading: QuoteFlags,
) -> None:
    """Fit a model to a file of option quotes. With no file, to a synthetic chain."""
    rate_file, model_file = reading.rate_file, flags.model_file
    output.check_writable("--output", path, file, rate_file)
    output.check_plot(plot, path, file, rate_file, model_file)
    output.check_writable("--residuals", residuals, path, plot, file, rate_file, model_file)
    request = FitRequest(flags)
    with progress("Calibrating") as advance:
        use_doubles()
        fit = request.fit(request.read(file, market, reading), advance)
        with uninterrupted:
            if path is not None:
                jf.save_model(path, fit.model, fit.market)
            if residuals is not None:
                fit.to_csv(residuals)
            if plot is not None:
                fit.plot(plot, quotes.source_name(file), smiles)
    if form == "json":
        output.write(json.dumps(fit.summary(), indent=2) + "\n", None)
    else:
        output.write(f"{quotes.account(file, fit.quotes)}\n\n{fit}\n", None)
    saved = " and ".join(str(name) for name in (path, residuals, plot) if name)
    say_notes([*fit.quotes.notes, *([f"Wrote {saved}."] if saved else [])])
