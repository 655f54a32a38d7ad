"""`jaxfourier calibrate`."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import jaxfourier as jf

from . import output, parsing, quotes
from .options import MODEL, OUTPUT, flag, given, refuse
from .precision import use_doubles
from .reading import QUOTE_FLAGS, reads
from .terminal import progress, say_notes, uninterrupted

_FIT = "Fit"
_STARTS_FOR_A_SUM = 8
# How `calibrate` names its keywords in an error: "starts = 0", or "with starts=8".
_KEYWORD = re.compile(r"^(?:starts|max_steps|loss_scale)\b|\b(?:starts|max_steps|loss_scale)=")


@reads(QUOTE_FLAGS)
def calibrate(
    file: quotes.QuotesFile = None,
    model: Annotated[
        str | None,
        flag(
            MODEL,
            "NAME",
            "One of the models below, a sum such as heston+kou, or a clock such as cir-clock:nig. "
            "The default is heston.",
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
    *,
    reading: dict[str, Any],
) -> None:
    """Fit a model to a file of option quotes. With no file, to a synthetic chain."""
    rate_file = reading.get("rate_file")
    output.check_writable("--output", path, file, rate_file)
    output.check_plot(plot, path, file, rate_file, model_file)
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
    with progress("Calibrating") as advance:
        use_doubles()
        start_for = _start(model, param, model_file, settings["fixed"])
        found = quotes.read(file, reading)
        start, defaults = start_for(found.maturity)
        try:
            fit = jf.calibrate(start, found, **(defaults | settings), progress=advance)
        except ValueError as error:
            raise ValueError(_KEYWORD.sub(_as_flag, str(error))) from None
        with uninterrupted:
            if path is not None:
                jf.save_model(path, fit.model, fit.market)
            if plot is not None:
                fit.plot(plot, title=quotes.source_name(file))
    output.write(f"{quotes.account(file, found)}\n\n{fit}\n", None)
    saved = " and ".join(str(name) for name in (path, plot) if name)
    say_notes([*found.notes, *([f"Wrote {saved}."] if saved else [])])


def _start(
    name: str | None, param: list[str] | None, path: Path | None, fixed: dict[str, float]
) -> Callable[[Any], tuple[Any, dict[str, int]]]:
    """From the quotes' maturities to a model or a class for `calibrate`, and its options."""
    from . import models

    values = models.values_of("--param", param)
    if path is not None:
        start = models.changed(models.load(path, name)[0], values)
        return lambda _: (start, {})
    kinds = models.kinds_of("heston" if name is None else name)
    if values:
        start = models.build(kinds, fixed | values)
        return lambda _: (start, {})
    if kinds[1:] or kinds[0].process:
        return lambda maturity: (models.typical(kinds, maturity), {"starts": _STARTS_FOR_A_SUM})
    return lambda _: (kinds[0].model, {})


def _bounds(texts: list[str] | None) -> dict[str, tuple[float | None, ...]]:
    found = {}
    for name, text in parsing.settings("--bounds", texts, "rho=-0.9:0").items():
        if text.count(":") != 1:
            raise ValueError(f"--bounds {name} = {text!r:.60} is not valid: it must be low:high")
        ends = text.split(":")
        found[name] = tuple(parsing.number(f"--bounds {name}", e) if e else None for e in ends)
    return found


def _as_flag(keyword: re.Match[str]) -> str:
    return "--" + keyword[0].replace("_", "-").replace("=", " ")
