"""The other libraries' pricers, behind one signature."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..workloads import Workload

try:
    import foureng
    import pyfeng
    import QuantLib as ql
    from foureng.models.registry import MODEL_REGISTRY
except ImportError as error:
    raise SystemExit(f"{error.name} is missing: run pip install '.[peers]'") from None

_TERMS = (32, 48, 64, 96, 128, 160, 192, 256, 320, 384, 512, 640, 768, 1024, 2048, 4096)
_COS_SETTINGS = [[(n, width) for n in _TERMS] for width in (6, 8, 10, 12, 14, 16, 20, 24, 32)]


class Engine(NamedTuple):
    """A pricer for one maturity, and ladders of its settings, each from cheap to dear."""

    name: str
    models: tuple[str, ...]
    smile: Callable[[Workload, float, np.ndarray, Any], np.ndarray]
    ladders: list[list[Any]]

    def price(self, work: Workload, setting: Any = None) -> np.ndarray:
        """The workload's calls. Without a setting, at the library's default."""
        rows = zip(work.maturities, work.strikes, strict=True)
        return np.array([self.smile(work, float(t), strikes, setting) for t, strikes in rows])


def _subordinated(p: dict[str, float]) -> tuple[float, float, float]:
    """NIG as (sigma, nu, theta) of Brownian motion on an inverse Gaussian clock."""
    gamma = math.sqrt(p["alpha"] ** 2 - p["beta"] ** 2)
    return math.sqrt(p["delta"] / gamma), 1 / (p["delta"] * gamma), p["beta"] * p["delta"] / gamma


_FOURENG = {
    "BlackScholes": "bsm",
    "Heston": "heston",
    "Bates": "bates",
    "VarianceGamma": "vg",
    "Merton": "merton_jd",
    "Kou": "kou",
    "NIG": "nig",
    "CGMY": "cgmy",
}


def _foureng(method: str) -> Callable[..., np.ndarray]:
    def smile(work: Workload, t: float, strikes: np.ndarray, setting: Any) -> np.ndarray:
        values = list(_subordinated(work.params) if work.model == "NIG" else work.params.values())
        if work.model in ("Heston", "Bates"):
            values.insert(4, values.pop(0))  # v0 comes after rho there.
        entry = MODEL_REGISTRY[_FOURENG[work.model]]
        params = entry.params_cls(*values)
        forward = foureng.ForwardSpec(work.spot, work.rate, work.dividend, t)
        if setting is None:
            return foureng.price_strip(entry.key, method, strikes, forward, params)
        grid = foureng.cos_auto_grid(entry.cumulants(forward, params), *setting)
        return foureng.cos_prices(
            lambda u: entry.cf(u, forward, params), forward, strikes, grid
        ).call_prices

    return smile


def _pyfeng_cos(work: Workload, t: float, strikes: np.ndarray, setting: Any) -> np.ndarray:
    p, rates = work.params, {"intr": work.rate, "divr": work.dividend}
    if work.model == "Heston":
        model = pyfeng.HestonCos(p["v0"], p["sigma"], p["rho"], p["kappa"], p["theta"], **rates)
    elif work.model == "NIG":
        model = pyfeng.NigCos(*_subordinated(p), **rates)
    else:
        kinds = {"BlackScholes": "BsmCos", "VarianceGamma": "VarGammaCos", "CGMY": "CgmyCos"}
        model = getattr(pyfeng, kinds[work.model])(**p, **rates)
    if setting is not None:
        model.n_cos, model.L = setting
    return model.price(strikes, work.spot, t)


def _quantlib(work: Workload, t: float, strikes: np.ndarray, setting: Any) -> np.ndarray:
    # QuantLib counts whole days, so time is rescaled to make the maturity one year.
    today, p = ql.Settings.instance().evaluationDate, work.params
    market = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate * t, ql.Actual365Fixed()))
        for rate in (work.rate, work.dividend)
    ]
    market.append(ql.QuoteHandle(ql.SimpleQuote(work.spot)))
    heston = [*market, *(p[name] * t for name in ("v0", "kappa", "theta", "sigma")), p["rho"]]
    setting = setting or ()
    if work.model == "Heston":
        engine = ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*heston)), *setting)
    else:
        process = ql.BatesProcess(*heston, p["jump_intensity"] * t, p["jump_mean"], p["jump_std"])
        engine = ql.BatesEngine(ql.BatesModel(process), *setting)
    exercise, prices = ql.EuropeanExercise(today + 365), []
    for strike in strikes.tolist():
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), exercise)
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)


ENGINES = [
    Engine("fourier-option-pricer COS", tuple(_FOURENG), _foureng("cos"), _COS_SETTINGS),
    Engine("fourier-option-pricer contour", tuple(_FOURENG), _foureng("contour"), [[None]]),
    Engine(
        "PyFENG COS",
        ("BlackScholes", "Heston", "VarianceGamma", "NIG", "CGMY"),
        _pyfeng_cos,
        _COS_SETTINGS,
    ),
    Engine(
        "QuantLib",
        ("Heston", "Bates"),
        _quantlib,
        [
            [(order,) for order in (16, 24, 32, 48, 64, 96, 128, 160, 192)],
            [(10.0**-digits, 100_000) for digits in range(5, 13)],
        ],
    ),
]
