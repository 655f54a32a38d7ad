"""Chains of 21 American, Bermudan, barrier and Asian options, beside the fastest peer.

Run `python -m benchmarks.paths`. Each side gets its cheapest setting that reaches the accuracy.
Ours must reach it at all 21 strikes. A peer prices one strike at a time, so it is judged and
timed on at most three of the reference strikes, and its time is scaled to 21.
"""

import argparse
import json
import re
import resource
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxfourier as jf

from .timing import environment, once, race

STRIKES = np.linspace(80.0, 120.0, 21)
CASES = json.loads((Path(__file__).parent / "data" / "paths.json").read_text("utf-8"))
ACCURACIES = {"bs-american": (1e-6, 1e-4), "heston-american": (1e-3,), "(heston|feller)": (1e-4,)}
_PATIENCE = 8.0  # Seconds an option, beyond which a peer's ladder is left.


def ours(case: dict[str, Any], strike: Any, tol: float | None = None) -> jax.Array:
    """A plain call, with the objects built each time."""
    model, contract = (getattr(jf, case[part]["type"]) for part in ("model", "contract"))
    return jf.price_with_error(
        model(**case["model"]["parameters"]),
        jf.Market(**case["market"]),
        contract(**case["contract"]["parameters"] | {"strike": strike}),
        jf.Auto(tol) if tol else None,
    )[0]


def loosest(case: dict[str, Any], accuracy: float) -> tuple[float, float]:
    """Our tolerance for this accuracy, and its error against a tight run and the reference."""
    known = np.isin(STRIKES, case["contract"]["parameters"]["strike"])
    truth = np.array(case["value"] if known.all() else ours(case, STRIKES, accuracy / 1e3))
    truth[known] = case["value"]
    for tol in accuracy * 10.0 ** np.arange(0, -3, -0.5):
        if (error := np.abs(ours(case, STRIKES, tol) - truth).max()) <= accuracy:
            return tol, error
    raise SystemExit(f"{case['id']} does not reach {accuracy:g}")


def best_peer(case: dict[str, Any], accuracy: float) -> tuple[str, Callable[[], Any], int]:
    """Its name and setting, its call, and how many options that prices."""
    from .peers.paths import PEERS

    known = list(zip(case["contract"]["parameters"]["strike"], case["value"], strict=True))
    strikes, values = np.transpose(known[5:16:5] if len(known) > 3 else known)

    def run(peer: Any, setting: Any, into: list[float]) -> None:
        into[:] = [peer.price(case, strike, setting) for strike in strikes]

    tried = []
    for peer in PEERS[case["contract"]["type"], case["model"]["type"]]:
        for ladder in peer.ladders:
            for setting in ladder:
                found: list[float] = []
                seconds = once(call := partial(run, peer, setting, found))
                error = np.nan_to_num(np.abs(found - values).max(), nan=np.inf)
                name = f"{peer.name} {setting}, off by {error:.0e}"
                tried.append((max(error, accuracy), seconds, name, call))
                if error <= accuracy or seconds > _PATIENCE * len(strikes) / 2:
                    break
    return *min(tried, key=lambda attempt: attempt[:2])[2:], len(strikes)


def scaling() -> None:
    """Time against the number of dates, a gradient's memory, and American implied vols."""
    market, kou = jf.Market(100.0, 0.05, 0.02), jf.Kou(**CASES[0]["model"]["parameters"])

    def bermudan(model: jf.Kou, dates: int, maturity: float = 1.0) -> jax.Array:
        return jf.price(model, market, jf.Bermudan(100.0, maturity, False, dates))

    for label, step in (("in a year", None), ("a day apart", 1 / 250)):
        calls = {
            n: partial(bermudan, kou, n, n * step if step else 1.0) for n in (250, 500, 1000, 2000)
        }
        times = ", ".join(f"{n}: {1e6 * t / n:.0f}" for n, t in race(calls).items())
        print(f"Kou Bermudan, microseconds a date, by the dates {label}: {times}")
    gradient = partial(jax.jit(jax.grad(bermudan)), kou, 1000)
    first, again = once(gradient), once(gradient)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"Its gradient at 1,000 dates: {first:.1f} s, then {again:.2f} s; peak {peak:.2f} GB")

    rng = np.random.default_rng(0)
    maturity = rng.choice(np.geomspace(0.02, 3, 25), 5000)
    strike = 100 * np.exp(0.25 * np.sqrt(maturity) * rng.normal(size=5000))
    chain = jf.American(strike, maturity, rng.random(5000) < 0.5)
    solve = partial(
        jf.implied_vol, np.asarray(jf.price(jf.BlackScholes(0.25), market, chain)), market, chain
    )
    first, error = once(solve), np.nanmax(np.abs(solve() - 0.25))
    seconds = race({0: solve})[0]
    print(f"5,000 American vols: {first:.1f} s, then {seconds:.2f} s; worst error {error:.0e}")


def main() -> None:
    """Print a few lines a workload."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a pattern in the ids to run, or 'scaling'")
    parser.add_argument("--no-peers", action="store_true")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print(", ".join(f"{key} {value}" for key, value in environment().items()))
    if re.search(options.only, "scaling"):
        scaling()
    for case in (case for case in CASES if re.search(options.only, case["id"])):
        print(f"{case['id']}: first call {once(partial(ours, case, STRIKES)):.1f} s")
        wanted = (x for pattern, x in ACCURACIES.items() if re.match(pattern, case["id"]))
        for accuracy in next(wanted, (1e-6,)):
            tol, error = loosest(case, accuracy)
            calls: dict[str, Callable[[], Any]] = {
                "chain": partial(ours, case, STRIKES, tol),
                "one": partial(ours, case, 100.0, tol),
                "default": partial(ours, case, STRIKES),
            }
            if not options.no_peers:
                name, calls["peer"], count = best_peer(case, accuracy)
            times = {key: 1e3 * seconds for key, seconds in race(calls, 0.5).items()}
            print(
                f"  to {accuracy:g}: {times['chain']:.1f} ms at tol {tol:.0e}, off by {error:.0e}; "
                f"one strike {times['one']:.1f} ms; at the default {times['default']:.1f} ms"
            )
            if not options.no_peers:
                each = times["peer"] / count
                ratio, at_default = (len(STRIKES) * each / times[x] for x in ("chain", "default"))
                print(
                    f"    {name}: {each:.3g} ms an option; {ratio:.0f}x, default {at_default:.0f}x"
                )


if __name__ == "__main__":
    main()
