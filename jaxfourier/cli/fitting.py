"""The flags that choose quotes and fit them, which `calibrate` and `risk` share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import jaxfourier as jf

from . import parsing, quotes
from .flags import Flags, flag, refuse
from .options import MODEL, CashMarketFlags
from .reading import QuoteFlags

if TYPE_CHECKING:
    from ..calibration import Calibration
    from ..models.base import Model
    from ..quotes import Quotes

_FIT, _SELECT = "Fit", "Which quotes to fit"
_STARTS_FOR_A_SUM = 8  # As for a class, since it starts from no values of the user's either.


class FitFlags(Flags):
    """Each is named for the keyword of `calibrate` or `Quotes.select` that it sets."""

    model: str | None = flag(
        MODEL,
        "NAME",
        "One of the models below, a sum such as heston+kou, or a clock such as cir-clock:nig. "
        "The default is heston.",
        "--model",
        "-m",
    )
    param: list[str] | None = flag(
        MODEL,
        "NAME=X,...",
        "Start from these values of all the parameters. Otherwise, starts are found.",
        "--param",
        "-p",
    )
    model_file: Path | None = flag(MODEL, "FILE", "Start from the model of an earlier fit.")
    weights: Literal["equal", "vega", "bid-ask"] | None = flag(
        _FIT,
        "KIND",
        "equal, the default; vega, which suits a full chain; or bid-ask, to divide each error by "
        "its spread.",
    )
    fixed: list[str] | None = flag(_FIT, "NAME=X,...", "Parameters to hold, as in kappa=2.")
    bounds: list[str] | None = flag(
        _FIT, "NAME=LOW:HIGH,...", "Limits, as in rho=-0.9:0. Either end may be left out."
    )
    feller: bool | None = flag(_FIT, None, "Keep 2 kappa theta >= sigma^2.", "--feller")
    errors: Literal["vol", "price"] | None = flag(
        _FIT, "KIND", "Compare each quote's vol, the default, or its price."
    )
    loss: Literal["squared", "huber", "cauchy"] | None = flag(
        _FIT, "KIND", "squared, the default; or huber or cauchy, which discount outliers."
    )
    loss_scale: float | None = flag(
        _FIT, "X", "The error, in vol points, at which a quote is an outlier. 1 by default."
    )
    starts: int | None = flag(
        _FIT, "N", "How many starts to try: 8 by default, or 1 if it is given."
    )
    max_steps: int | None = flag(_FIT, "N", "The most steps from each start. 200 by default.")
    maturity: str | None = flag(_SELECT, "LOW:HIGH", "In years. Either end may be left out.")
    moneyness: str | None = flag(_SELECT, "LOW:HIGH", "Strike over forward, as in 0.8:1.2.")
    min_delta: float | None = flag(
        _SELECT, "X", "Leave out the wings beyond this delta, such as 0.05."
    )
    min_volume: float | None = flag(_SELECT, "N", "The least volume, where the file has it.")
    min_open_interest: float | None = flag(_SELECT, "N", "The least open interest, likewise.")


class FitRequest:
    """What the flags ask for. Making it checks their spelling, and loads no JAX."""

    def __init__(self, flags: FitFlags) -> None:
        self._flags = flags
        self._start: Model | None = None
        self._maturity = _range("--maturity", flags.maturity)
        self._moneyness = _range("--moneyness", flags.moneyness)
        if flags.loss in (None, "squared"):
            refuse("needs --loss huber or --loss cauchy", loss_scale=flags.loss_scale)
        bounds = parsing.settings("--bounds", flags.bounds, "rho=-0.9:0").items()
        self._fixed = parsing.named_numbers("--fixed", flags.fixed)
        self._bounds = {name: _range(f"--bounds {name}", text) for name, text in bounds}

    def read(self, file: Path | None, market: CashMarketFlags, reading: QuoteFlags) -> "Quotes":
        """The quotes that are selected. A bad start fails first, since reading takes longer."""
        from . import models

        flags = self._flags
        values = models.values_of("--param", flags.param)
        if flags.model_file is not None:
            self._start = models.changed(models.load(flags.model_file, flags.model)[0], values)
        else:
            self._kinds = models.kinds_of("heston" if flags.model is None else flags.model)
            self._start = models.build(self._kinds, self._fixed | values) if values else None
        return quotes.read(file, market, reading).select(
            self._maturity,
            self._moneyness,
            flags.min_delta,
            min_volume=flags.min_volume,
            min_open_interest=flags.min_open_interest,
        )

    def fit(self, found: "Quotes", advance: Callable[[int, int], None]) -> "Calibration":
        """The fit to the quotes that `read` gave."""
        from ..core.validation import POSITIVE
        from . import models

        flags, start, starts = self._flags, self._start, self._flags.starts
        if start is None and (self._kinds[1:] or self._kinds[0].process):
            start = models.typical(self._kinds, found.maturity)
            starts = _STARTS_FOR_A_SUM if starts is None else starts
        # `calibrate` checks these too, but under the names of its keywords.
        if flags.loss_scale is not None:
            POSITIVE.check("--loss-scale", flags.loss_scale)
        for name, count in (("--starts", starts), ("--max-steps", flags.max_steps)):
            if count is not None and count < 1:
                raise ValueError(f"{name} = {count} is not valid: it must be a whole number >= 1")
        same = ("errors", "loss", "loss_scale", "max_steps", "feller")
        return jf.calibrate(
            self._kinds[0].model if start is None else start,
            found,
            fixed=self._fixed,
            bounds=self._bounds,
            weights=None if flags.weights == "equal" else flags.weights,
            starts=starts,
            progress=advance,
            **{name: value for name, value in flags.given().items() if name in same},
        )


def _range(flag: str, text: str | None) -> tuple[float | None, float | None] | None:
    if text is None:
        return None
    if text.count(":") != 1:
        raise ValueError(f"{flag} = {text!r:.60} is not valid: it must be low:high")
    low, high = (parsing.number(flag, end) if end else None for end in text.split(":"))
    return low, high
