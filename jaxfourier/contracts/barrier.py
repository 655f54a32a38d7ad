"""Calls and puts that are knocked out or in."""

import functools
import math
from collections.abc import Iterator
from typing import Literal

import equinox as eqx
import numpy as np
from jax import Array

from ..core.arrays import compare, namespace
from ..core.validation import NON_NEGATIVE, Numbers, as_floats, broadcast_shape, unknown_name
from ..engines.dated.terms import Claim, vanilla
from ..engines.fourier.auto import Auto
from ..engines.fourier.engine import FOURIER
from ..engines.fourier.method import Method
from ..engines.fourier.reduction import VanillaTerms
from ..engines.legs import Leg
from ..engines.stepping.survival import SURVIVAL, SurvivalTerms
from ..kernels.elementary import precision
from ..market import Market
from .base import Rule
from .booking import DATES, Arguments, Booking, BookRow, TermColumn, TermError
from .dated import DatedOption, as_dates, date_rules

_VANILLA_SHARE = 1e-4  # Of a knock-in's tolerance, for its European leg, whose digits are cheap.


def _from_book(row: BookRow) -> Arguments:
    """A book may give `lower` and `upper`, or one `barrier`, perhaps with a word for its side."""
    if "knock" not in row.words:
        row.notes.append("A barrier that is not said to knock in knocks out.")
    sides = {"down": ["lower"], "up": ["upper"], "double": ["lower", "upper"]}
    wanted = sides.get(row.words.get("side", ""), [])
    levels = {name: row.numbers[name] for name in ("lower", "upper") if row.numbers.get(name)}
    if level := row.numbers.get("barrier"):
        if levels or len(wanted) == 2:
            raise TermError("barrier", "is one level too many or too few: give lower and upper")
        levels = {wanted[0] if wanted else "level": level}
    if wanted and wanted != list(levels):
        raise TermError(row.source, f"needs just {' and '.join(wanted)}")
    if not levels:
        raise TermError(row.source, "needs a level: lower, upper or both")
    if "level" in levels:
        row.warnings.append(
            "A barrier that is not said to be up or down is taken not to be reached yet."
        )
    absent = {"lower": 0.0, "upper": math.inf, "level": math.nan}
    knock, rebate = row.words.get("knock", "out"), row.numbers.get("rebate", 0.0)
    return {**absent, **levels, "knock": knock, "dates": row.dates, "rebate": rebate}


def _on_its_side(spot: Numbers, level: Numbers, **arguments: Numbers) -> dict[str, Numbers]:
    """A level of no stated side is a lower barrier if it is below the spot."""
    lower = np.where(level < spot, level, arguments["lower"])
    upper = np.where(level >= spot, level, arguments["upper"])
    return arguments | {"lower": lower, "upper": upper}


class _KnockOut(SurvivalTerms):
    sign: Numbers
    lower: Numbers
    upper: Numbers
    rebate: Numbers
    fee: Numbers  # What the holder pays if it survives.

    def levels(self) -> list[Array]:
        return [self.lower, self.upper]

    def corridor(self, time: Array) -> tuple[Numbers, Numbers]:
        return self.lower, self.upper

    def if_survived(self) -> list[Claim]:
        return [vanilla(self.strike, self.sign), Claim(cash=-self.fee)]

    def if_ended(self) -> Numbers:
        return self.rebate


class Barrier(DatedOption):
    """Pays the vanilla payoff unless (`knock="out"`), or only if (`"in"`), a barrier is reached.

    That is when the price is at or below `lower`, or at or above `upper`, on one of `dates`;
    or at any time, now included, if `dates` is None. Otherwise it pays `rebate`, at maturity.
    `dates` is a count of equally spaced dates, the last at maturity and none today, or a list of
    times in years. The other numbers broadcast, and a `lower` of 0 or an infinite `upper` is none.
    """

    lower: Numbers | None
    upper: Numbers | None
    knock: Literal["out", "in"] = eqx.field(static=True)
    dates: Numbers | None
    rebate: Numbers
    _booking = Booking(
        "barrier",
        "barrier|knock",
        abbreviations={"ko": "out", "ki": "in", "dko": "double out", "dki": "double in"}
        | {  # As in DO, DAO and DOC for a down-and-out call.
            f"{side[0]}{joint}{knock[0]}{end}": f"{side} {knock}"
            for side in ("down", "up")
            for knock in ("in", "out")
            for joint in ("", "a")
            for end in ("", "c", "p")
        },
        words={
            "side": {"down": "down|lower", "up": "upper|up", "double": "double"},
            "knock": {"out": "out", "in": "in"},
        },
        word_headers="(?:barrier|knock)(?:type|kind|direction|style)|knock|inout|updown",
        suggestions=("up", "down", "in", "out"),
        columns=(
            TermColumn(
                "lower",
                "price",
                "(?:lower|down)(?:barrier|ko|ki|bound)?(?:level|price)?"
                "|lowbarrier|barrier(?:lower|low|down|lo)",
            ),
            TermColumn(
                "upper",
                "price",
                "(?:upper|up)(?:barrier|ko|ki|bound)?(?:level|price)?"
                "|highbarrier|barrier(?:upper|high|up|hi)",
            ),
            TermColumn(
                "barrier",
                "price",
                "(?:barrier|knock(?:out|in)|ko|ki|trigger)(?:level|price)?",
                may_hold_words=True,
            ),
            TermColumn("rebate", "price", "(?:cash)?rebate(?:amount)?"),
            DATES,
        ),
        arguments=_from_book,
        given_spot=_on_its_side,
        example={"barrier": "0.8", "dates": "4"},
    )

    def __init__(
        self,
        strike: Numbers,
        maturity: Numbers,
        is_call: Numbers,
        lower: Numbers | None = None,
        upper: Numbers | None = None,
        knock: Literal["out", "in"] = "out",
        dates: Numbers | None = None,
        rebate: Numbers = 0,
    ) -> None:
        super().__init__(strike, maturity, is_call)
        if lower is None and upper is None:
            raise ValueError(
                "lower = None and upper = None is not valid: a Barrier needs one barrier or both"
            )
        if not isinstance(knock, str) or knock not in ("out", "in"):
            raise ValueError(unknown_name("knock", str(knock), ("out", "in")))
        self.lower = None if lower is None else as_floats("lower", lower)
        self.upper = None if upper is None else as_floats("upper", upper)
        self.knock = knock
        self.dates = None if dates is None else as_dates(dates)
        self.rebate = as_floats("rebate", rebate)

    @property
    def _corridor(self) -> tuple[Numbers, Numbers]:
        lower, upper = self.lower, self.upper
        return 0.0 if lower is None else lower, math.inf if upper is None else upper

    def _legs(self, market: Market, method: Method) -> tuple[Leg, ...]:
        """A knock-in is the European option, less what its holder forgoes if the paths survive."""
        terms = functools.partial(
            _KnockOut, self.strike, self.maturity, self._sign, *self._corridor
        )
        if self.knock == "out":
            return (self._leg(terms(rebate=self.rebate, fee=0.0), market, method, SURVIVAL),)
        forgone = self._leg(terms(rebate=0.0, fee=self.rebate), market, method, SURVIVAL)
        tol, finest = forgone.method.tol, 1e-12 if precision().bits == 64 else 5e-6
        shape = broadcast_shape(**self._terms())
        strike = namespace(self.maturity).broadcast_to(self.strike, shape)
        european = VanillaTerms(strike, self.maturity, self.is_call)
        accurately = Auto(max(_VANILLA_SHARE * tol, min(tol, finest)))
        return forgone._replace(weight=-1.0), Leg(FOURIER, european, market, accurately)

    @property
    def _default_tol(self) -> float:  # type: ignore[override]
        return 1e-5 if self.dates is None else 1e-8

    def _rules(self) -> Iterator[Rule]:
        lower, upper = self._corridor
        yield Rule("lower", lower, NON_NEGATIVE.contains(lower), str(NON_NEGATIVE))
        yield Rule("upper", upper, upper > 0, "> 0")
        yield Rule("lower", lower, compare(lower, upper) < 0, "below upper", upper)
        yield Rule("rebate", self.rebate, NON_NEGATIVE.contains(self.rebate), str(NON_NEGATIVE))
        if self.dates is not None:
            yield from date_rules(self.dates, self.maturity)
