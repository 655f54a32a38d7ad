"""The flags that choose quotes and fit them, which `calibrate` and `risk` share."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import jaxfourier as jf

from . import parsing, quotes
from .options import MODEL, flag, refuse

if TYPE_CHECKING:
    from ..quotes import Quotes

_FIT, _SELECT = "Fit", "Which quotes to fit"
_STARTS_FOR_A_SUM = 8
# How `calibrate` names its keywords in an error: "starts = 0", or "with starts=8".
_KEYWORD = re.compile(r"^(?:starts|max_steps|loss_scale)\b|\b(?:starts|max_steps|loss_scale)=")


def _flag(kind: Any, *described: Any) -> Any:
    return Annotated[kind | None, flag(*described)]


_SELECT_FLAGS = {
    "maturity": _flag(str, _SELECT, "LOW:HIGH", "In years. Either end may be left out."),
    "moneyness": _flag(str, _SELECT, "LOW:HIGH", "Strike over forward, as in 0.8:1.2."),
    "min_delta": _flag(float, _SELECT, "X", "Leave out the wings beyond this delta, such as 0.05."),
    "min_volume": _flag(float, _SELECT, "N", "The least volume, where the file has it."),
    "min_open_interest": _flag(float, _SELECT, "N", "The least open interest, likewise."),
}
FIT_FLAGS = {
    "model": _flag(
        str,
        MODEL,
        "NAME",
        "One of the models below, a sum such as heston+kou, or a clock such as cir-clock:nig. "
        "The default is heston.",
        "--model",
        "-m",
    ),
    "param": _flag(
        list[str],
        MODEL,
        "NAME=X,...",
        "Start from these values of all the parameters. Otherwise, starts are found.",
        "--param",
        "-p",
    ),
    "model_file": _flag(Path, MODEL, "FILE", "Start from the model of an earlier fit."),
    "weights": _flag(
        Literal["equal", "vega", "bid-ask"],
        _FIT,
        "KIND",
        "equal, the default; vega, which suits a full chain; or bid-ask, to divide each error by "
        "its spread.",
    ),
    "fixed": _flag(list[str], _FIT, "NAME=X,...", "Parameters to hold, as in kappa=2."),
    "bounds": _flag(
        list[str],
        _FIT,
        "NAME=LOW:HIGH,...",
        "Limits, as in rho=-0.9:0. Either end may be left out.",
    ),
    "feller": _flag(bool, _FIT, None, "Keep 2 kappa theta >= sigma^2.", "--feller"),
    "errors": _flag(
        Literal["vol", "price"],
        _FIT,
        "KIND",
        "Compare each quote's vol, the default, or its price.",
    ),
    "loss": _flag(
        Literal["squared", "huber", "cauchy"],
        _FIT,
        "KIND",
        "squared, the default; or huber or cauchy, which discount outliers.",
    ),
    "loss_scale": _flag(
        float, _FIT, "X", "The error, in vol points, at which a quote is an outlier. 1 by default."
    ),
    "starts": _flag(int, _FIT, "N", "How many starts to try: 8 by default, or 1 if it is given."),
    "max_steps": _flag(int, _FIT, "N", "The most steps from each start. 200 by default."),
    **_SELECT_FLAGS,
}


class Request:
    """What the flags ask for. Making it checks their spelling, and loads no JAX."""

    def __init__(self, flags: dict[str, Any]) -> None:
        own = dict(flags)
        self._start = [own.pop(name, None) for name in ("model", "param", "model_file")]
        self._selection = {name: own.pop(name) for name in _SELECT_FLAGS if name in own}
        for name in self._selection.keys() & {"maturity", "moneyness"}:
            self._selection[name] = _range(f"--{name}", self._selection[name])
        if own.get("loss", "squared") == "squared":
            refuse("needs --loss huber or --loss cauchy", loss_scale=own.get("loss_scale"))
        bounds = parsing.settings("--bounds", own.get("bounds"), "rho=-0.9:0").items()
        self._settings: dict[str, Any] = own | {
            "fixed": parsing.named_numbers("--fixed", own.get("fixed")),
            "bounds": {name: _range(f"--bounds {name}", text) for name, text in bounds},
            "weights": None if own.get("weights") == "equal" else own.get("weights"),
        }

    def read(self, file: Path | None, reading: dict[str, Any]) -> "Quotes":
        """The quotes that are selected. A bad start fails first, since reading takes longer."""
        name, param, path = self._start
        self._start_for = _start(name, param, path, self._settings["fixed"])
        return quotes.read(file, reading).select(**self._selection)

    def fit(self, found: "Quotes", advance: Callable[[int, int], None]) -> Any:
        """The `Calibration` of the quotes that were read."""
        start, defaults = self._start_for(found.maturity)
        try:
            return jf.calibrate(start, found, **(defaults | self._settings), progress=advance)
        except ValueError as error:
            raise ValueError(_KEYWORD.sub(_as_flag, str(error))) from None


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


def _range(flag: str, text: str) -> tuple[float | None, ...]:
    if text.count(":") != 1:
        raise ValueError(f"{flag} = {text!r:.60} is not valid: it must be low:high")
    return tuple(parsing.number(flag, end) if end else None for end in text.split(":"))


def _as_flag(keyword: re.Match[str]) -> str:
    return "--" + keyword[0].replace("_", "-").replace("=", " ")
