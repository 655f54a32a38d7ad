"""The other libraries' pricers of path-dependent options. They take one strike at a time."""

import importlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .engines import _FOURENG, MODEL_REGISTRY, _subordinated, foureng, ql

Case = dict[str, Any]
_PRICERS: Any = importlib.import_module("foureng.pricers")


class Peer(NamedTuple):
    """A pricer, and ladders of its settings, each from cheap to dear."""

    name: str
    price: Callable[[Case, float, Any], float]
    ladders: list[list[Any]]


def _inputs(case: Case, maturity: float | None = None) -> tuple[str, Any, Any]:
    name, given = case["model"]["type"], case["model"]["parameters"]
    values = list(_subordinated(given) if name == "NIG" else given.values())
    if name == "Heston":
        values.append(values.pop(0))
    spot, rate, dividend = case["market"].values()
    forward = foureng.ForwardSpec(spot, rate, dividend, maturity or _terms(case)["maturity"])
    return _FOURENG[name], forward, MODEL_REGISTRY[_FOURENG[name]].params_cls(*values)


def _terms(case: Case) -> dict[str, Any]:
    return case["contract"]["parameters"]


def _proj(case: Case, strike: float, setting: tuple[int, float]) -> float:
    terms, proj = _terms(case), _PRICERS.proj
    key, step, params = _inputs(case, terms["maturity"] / terms["dates"])

    def step_cf(u: np.ndarray) -> np.ndarray:
        drift = np.exp(1j * u * (step.r - step.q) * step.T)
        return drift * MODEL_REGISTRY[key].cf(u, step, params)

    common = {"S0": step.S0, "r": step.r, "T": terms["maturity"], "M": terms["dates"]}
    common |= {"N": setting[0], "alph": setting[1]}
    if "lower" not in terms:
        return proj.proj_bermudan_put(step_cf, W=strike, **common)
    return proj.proj_barrier_price(
        step_cf, K=strike, H=terms["lower"], barrier_type="down_out", q=step.q, **common
    )


def _barrier(case: Case, strike: float, pricer: Callable[..., float], **settings: Any) -> float:
    terms = _terms(case)
    contract = {"strike": strike, "barrier": terms["lower"], "maturity": terms["maturity"]}
    return pricer(
        *_inputs(case), **contract, barrier_type="down_out", n_monitor=terms["dates"], **settings
    )


def _hilbert(case: Case, strike: float, setting: tuple[int, float]) -> float:
    pricer = _PRICERS.hilbert_exotics.hilbert_barrier_price
    return _barrier(case, strike, pricer, N=setting[0], h=setting[1])


def _chain(case: Case, strike: float, setting: tuple[int, int]) -> float:
    grid = foureng.CTMCVarianceGrid(n_states=setting[0], N=setting[1])
    return _barrier(case, strike, _PRICERS.cos_ctmc.cos_ctmc_barrier_price, grid=grid)


def _asian(case: Case, strike: float, setting: tuple[int, float]) -> float:
    """It has no past fixings, so they come out of the strike."""
    terms, (count, width) = _terms(case), setting
    dates, share = terms["dates"], terms["dates"] / (terms["dates"] + len(terms["past"]))
    return share * _PRICERS.arithmetic_asian.levy_arithmetic_asian_price(
        *_inputs(case),
        strike=strike / share - sum(terms["past"]) / dates,
        monitoring_times=terms["maturity"] * np.arange(1, dates + 1) / dates,
        n_cos=count,
        n_quad=math.ceil(1.6 * count),
        L=width,
    )


def _quantlib(case: Case, strike: float, setting: tuple[int, ...]) -> float:
    today, days, market = ql.Date(1, 1, 2025), ql.Actual365Fixed(), case["market"]
    ql.Settings.instance().evaluationDate = today
    spot, given = ql.QuoteHandle(ql.SimpleQuote(market["spot"])), case["model"]["parameters"]
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, market[name], days))
        for name in ("rate", "dividend")
    )
    if case["model"]["type"] == "Heston":
        model = ql.HestonModel(ql.HestonProcess(rate, dividend, spot, *given.values()))
        engine = ql.FdHestonVanillaEngine(model, *setting)
    else:
        vol = ql.BlackConstantVol(today, ql.NullCalendar(), given["sigma"], days)
        process = ql.BlackScholesMertonProcess(
            spot, dividend, rate, ql.BlackVolTermStructureHandle(vol)
        )
        engine = ql.QdFpAmericanEngine(process, ql.QdFpLegendreScheme(*setting))
    exercise = ql.AmericanExercise(today, today + round(365 * _terms(case)["maturity"]))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
    option.setPricingEngine(engine)
    return option.NPV()


_POWERS = [2**n for n in range(8, 17)]
_TERMS = (64, 96, 128, 192, 256, 384, 512, 768, 1024)
_PROJ = Peer("fourier-option-pricer PROJ", _proj, [[(n, w) for n in _POWERS] for w in (2, 3, 4)])
_HILBERT = Peer(
    "fourier-option-pricer Hilbert", _hilbert, [[(n, h) for n in _POWERS] for h in (0.1, 0.5, 1.5)]
)
_CHAIN = Peer(
    "fourier-option-pricer CTMC",
    _chain,
    [[(states, n) for states in (16, 24, 32, 48, 64)] for n in (256, 512)],
)
_ASIAN = Peer("fourier-option-pricer ASCOS", _asian, [[(n, w) for n in _TERMS] for w in (6, 10)])
_QDFP = Peer(
    "QuantLib QdFp",
    _quantlib,
    [
        [
            (n + 2, m, n, p)
            for m, n, p in (
                (2, 5, 15),
                (2, 7, 27),
                (3, 7, 27),
                (4, 9, 41),
                (6, 11, 61),
                (8, 13, 81),
                (12, 19, 161),
                (16, 30, 301),
            )
        ]
    ],
)
_DIFFERENCES = Peer(
    "QuantLib finite differences",
    _quantlib,
    [[(ratio * n, n, n // 4) for n in (100, 140, 200, 280)] for ratio in (2, 4)],
)

PEERS = {
    ("Bermudan", "Kou"): [_PROJ],
    ("Barrier", "NIG"): [_PROJ, _HILBERT],
    ("Barrier", "Heston"): [_CHAIN],
    ("Asian", "NIG"): [_ASIAN],
    ("Asian", "BlackScholes"): [_ASIAN],
    ("American", "BlackScholes"): [_QDFP],
    ("American", "Heston"): [_DIFFERENCES],
}
