"""python -m benchmarks.peers [--only speed|accuracy]"""

import argparse
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import jaxfourier as jf

from ..timing import environment, once, race
from ..workloads import ACCURACY, Workload, stress_set, surfaces
from .engines import ENGINES, Engine


def attempt(engine: Engine, work: Workload, setting: Any = None) -> np.ndarray:
    """A peer's prices, with NaN for a refusal."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return engine.price(work, setting)
    except (ArithmeticError, RuntimeError, ValueError):
        return np.full(work.strikes.shape, np.nan)


def cheapest(engine: Engine, work: Workload, exact: np.ndarray) -> list[Any]:
    """The engine's fastest setting that reaches the accuracy, if it has one."""
    every = max(1, work.strikes.shape[1] // 10)
    sample = work._replace(strikes=work.strikes[:, ::every])

    def passes(setting: Any) -> bool:
        trials = ((sample, exact[:, ::every]), (work, exact))
        return all(abs(attempt(engine, w, setting) - x).max() <= ACCURACY for w, x in trials)

    firsts = [next(([s] for s in ladder if passes(s)), []) for ladder in engine.ladders]
    settings = [setting for first in firsts for setting in first]
    return sorted(
        settings, key=lambda s: min(once(lambda: engine.price(work, s)) for _ in range(3))
    )[:1]


def compare_speed(title: str, work: Workload) -> None:
    """Time whole calls from Python, every library building its own objects each time."""
    exact = np.asarray(jf.price(*work.arguments()))
    calls: dict[str, Callable[[], Any]] = {}
    for method in (jf.Auto(ACCURACY / work.spot), jf.Auto()):
        label = f"jaxfourier Auto(tol={method.tol:g})"
        calls[label] = lambda method=method: jf.price(*work.arguments(), method)  # type: ignore[misc]
        np.testing.assert_allclose(calls[label](), exact, rtol=0, atol=ACCURACY)
    ours = list(calls)
    for engine in ENGINES:
        for setting in cheapest(engine, work, exact) if work.model in engine.models else []:
            calls[f"{engine.name} {setting or ''}"] = functools.partial(engine.price, work, setting)

    times = race(calls)
    best = min((seconds for label, seconds in times.items() if label not in ours), default=None)
    print(f"\n{title}, {work.model}, to {ACCURACY:g}" + ("" if best else " (no peer reaches it)"))
    for label, seconds in times.items():
        ratio = f"{best / seconds:7.1f} x the fastest peer" if best and label in ours else ""
        print(f"  {label:44}{seconds * 1e3:10.3f} ms {ratio}", flush=True)


def compare_accuracy() -> None:
    """The share of the stress set within 1e-12 and within 1e-5 of max(asset, cash)."""
    errors: dict[tuple[str, str], list[np.ndarray]] = {}
    for work, exact in stress_set():
        t = work.maturities[0]
        scale = np.maximum(
            work.spot * np.exp(-work.dividend * t), work.strikes * np.exp(-work.rate * t)
        )
        found = {e.name: attempt(e, work) for e in ENGINES if work.model in e.models}
        found["jaxfourier"] = np.asarray(jf.price(*work.arguments()))
        for name, prices in found.items():
            errors.setdefault((work.model, name), []).append(abs(prices - exact) / scale)
    print(f"\n{'Stress set, at the defaults':48}within 1e-12   1e-5      worst")
    for (model, name), parts in errors.items():
        shares = [np.mean(np.array(parts) <= tol) for tol in (1e-12, 1e-5)]
        print(f"  {model:15}{name:31}{shares[0]:12.0%}{shares[1]:7.0%}{np.max(parts):11.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "accuracy"])
    only = parser.parse_args().only
    print(environment())
    if only != "accuracy":
        for work in surfaces().values():
            compare_speed("5,000 options", work)
            if work.model != "VarianceGamma":
                for count in (10, 250):
                    compare_speed(f"One smile of {count}", work.smile(count))
    if only != "speed":
        compare_accuracy()


main()
