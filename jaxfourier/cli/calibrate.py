"""`jaxfourier calibrate`."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import jaxfourier as jf

from . import options, output, parsing
from .options import MARKET, MODEL, OUTPUT, READING, flag, given, refuse
from .terminal import one_line, progress, say_notes, uninterrupted

SYNTHETIC_CHAIN = Path(__file__).with_name("synthetic_chain.csv")

_FIT = "Fit"
_STARTS_FOR_A_SUM = 8


def calibrate(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="QUOTES_FILE",
            help="Option prices or implied vols, as a CSV file or workbook from an exchange or "
            "a vendor. Without it, a small synthetic chain.",
        ),
    ] = None,
    model: Annotated[
        str | None,
        flag(
            MODEL,
            "NAME",
            "One of the models below, or a sum such as heston+kou. The default is heston.",
            "--model",
            "-m",
        ),
    ] = None,
    param: Annotated[
        list[str] | None,
        flag(
            MODEL,
            "NAME=X,...",
            "Start from these values of all the parameters. Otherwise, starts are found.",
            "--param",
            "-p",
        ),
    ] = None,
    model_file: Annotated[
        Path | None, flag(MODEL, "FILE", "Start from the model of an earlier fit.")
    ] = None,
    fixed: Annotated[
        list[str] | None, flag(_FIT, "NAME=X,...", "Parameters to hold, as in kappa=2.")
    ] = None,
    bounds: Annotated[
        list[str] | None,
        flag(_FIT, "NAME=LOW:HIGH,...", "Limits, as in rho=-0.9:0. Either end may be left out."),
    ] = None,
    weights: Annotated[
        Literal["equal", "bid-ask"],
        flag(_FIT, "KIND", "equal, or bid-ask to divide each error by its spread."),
    ] = "equal",
    errors: Annotated[
        Literal["vol", "price"], flag(_FIT, "KIND", "Compare each quote's vol or its price.")
    ] = "vol",
    loss: Annotated[
        Literal["squared", "huber", "cauchy"],
        flag(_FIT, "KIND", "squared, or huber or cauchy, which discount outliers."),
    ] = "squared",
    loss_scale: Annotated[
        float | None,
        flag(_FIT, "X", "The error, in vol points, at which a quote is an outlier. 1 by default."),
    ] = None,
    starts: Annotated[
        int | None, flag(_FIT, "N", "How many starts to try: 8 by default, or 1 if it is given.")
    ] = None,
    max_steps: Annotated[
        int | None, flag(_FIT, "N", "The most steps from each start. 200 by default.")
    ] = None,
    path: Annotated[
        Path | None,
        flag(OUTPUT, "FILE", "Save the fit as JSON, for `price --model-file`.", "--output", "-o"),
    ] = None,
    plot: Annotated[
        Path | None, flag(OUTPUT, "FILE", "Draw market and model smiles, as .png, .pdf or .svg.")
    ] = None,
    spot: options.Spot = None,
    rate: options.Rate = None,
    dividend: options.Dividend = None,
    rate_file: Annotated[
        Path | None, flag(MARKET, "FILE", "A table of maturities and their zero rates.")
    ] = None,
    option_type: Annotated[
        str | None,
        flag(READING, "TYPE", "What all rows are: call, put, or otm for out of the money."),
    ] = None,
    values: Annotated[
        str | None,
        flag(READING, "KIND", "What the quotes are: prices, vols, percent-vols or coins."),
    ] = None,
    underlying: Annotated[
        str | None, flag(READING, "NAME", "The underlying to keep, if there are several.")
    ] = None,
    date: options.Date = None,
    expiry: options.Expiry = None,
    date_order: options.DateOrder = None,
    time_unit: options.TimeUnit = None,
    strike_scale: options.StrikeScale = None,
    decimal: options.DecimalMark = None,
    sheet: options.Sheet = None,
    columns: options.ColumnNames = None,
    encoding: options.Encoding = None,
) -> None:
    """Fit a model to a file of option quotes. With no file, to a synthetic chain."""
    output.check_writable("--output", path, file, rate_file)
    output.check_plot(plot, path, file, rate_file, model_file)
    reading = given(
        spot=spot,
        rate=rate,
        dividend=dividend,
        rate_file=rate_file,
        option_type=option_type,
        values=values,
        underlying=underlying,
        date=date,
        expiry=expiry,
        date_order=date_order,
        time_unit=time_unit,
        strike_scale=strike_scale,
        decimal=decimal,
        sheet=sheet,
        columns=columns,
        encoding=encoding,
    )
    if file is None:
        refuse("describes a quotes file, and none was given", **reading)
    if loss == "squared":
        refuse("needs --loss huber or --loss cauchy", loss_scale=loss_scale)
    settings = given(
        fixed=parsing.named_numbers("--fixed", fixed),
        bounds=_bounds(bounds),
        weights=None if weights == "equal" else weights,
        errors=errors,
        loss=loss,
        loss_scale=loss_scale,
        starts=starts,
        max_steps=max_steps,
    )
    source = file.name if file else "a synthetic chain (not market data)"
    with progress("Calibrating") as advance:
        from . import cache

        cache.set_up_jax()
        start, defaults = _start(model, param, model_file, settings["fixed"])
        quotes = jf.read_quotes(file or SYNTHETIC_CHAIN, **reading)
        fit = jf.calibrate(start, quotes, **(defaults | settings), progress=advance)
        with uninterrupted:
            if path is not None:
                jf.save_model(path, fit.model, fit.market)
            if plot is not None:
                fit.plot(plot, title=one_line(source))
    output.write(f"{one_line(_account(source, quotes))}\n\n{fit}\n", None)
    saved = " and ".join(str(name) for name in (path, plot) if name)
    say_notes([*quotes.notes, *([f"Wrote {saved}."] if saved else [])])


def _start(
    name: str | None, param: list[str] | None, path: Path | None, fixed: dict[str, float]
) -> tuple[Any, dict[str, int]]:
    """A model or a class for `calibrate`, and any options that go with it."""
    from . import models

    values = parsing.named_numbers("--param", param)
    if path is not None:
        return models.changed(models.load(path, name)[0], values), {}
    kinds = models.kinds_of("heston" if name is None else name)
    if values:
        return models.build(kinds, fixed | values), {}
    return (models.typical(kinds), {"starts": _STARTS_FOR_A_SUM}) if kinds[1:] else (kinds[0], {})


def _bounds(texts: list[str] | None) -> dict[str, tuple[float | None, ...]]:
    found = {}
    for name, text in parsing.settings("--bounds", texts, "rho=-0.9:0").items():
        if text.count(":") != 1:
            raise ValueError(f"--bounds {name} = {text!r:.60} is not valid: it must be low:high")
        ends = text.split(":")
        found[name] = tuple(parsing.number(f"--bounds {name}", e) if e else None for e in ends)
    return found


def _account(source: str, quotes: Any) -> str:
    """How many quotes were kept, and why the others were not."""
    dropped = Counter(quotes.dropped)
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.most_common() if count)
    kept = f"Read {source}: kept {len(quotes.strike):,} quotes"
    return f"{kept}, dropped {dropped.total():,} ({reasons})" if reasons else kept
