"""python -m benchmarks.first_answers [COMMIT]: a tour of first calls in a new process.

It needs JAXFOURIER_CHAINS for dax.csv. With a commit, that one is timed too.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from .timing import environment, once

ROOT = Path(__file__).parents[1]
CALLS = """
import json, os, time
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
last, times = time.perf_counter(), {}
import jaxfourier as jf

heston, kou = jf.Heston(0.04, 1.5, 0.05, 0.6, -0.7), jf.Kou(0.15, 1.0, 0.4, 10.0, 8.0)
market, strikes = jf.Market(100.0, 0.03, 0.01), np.linspace(80, 120, 21)
chain, barrier = jf.Call(strikes, 1.0), jf.Barrier(strikes, 1.0, True, lower=80.0, dates=12)
dax = os.path.join(os.environ["JAXFOURIER_CHAINS"], "dax.csv")
calls = {
    "Heston": lambda: jf.price(heston, market, chain),
    "Kou": lambda: jf.price(kou, market, chain),
    "variance gamma": lambda: jf.price(jf.VarianceGamma(0.12, 0.2, -0.14), market, chain),
    "Greeks": lambda: jf.greeks(heston, market, chain),
    "American": lambda: jf.price(jf.BlackScholes(0.2), market, jf.American(strikes, 1.0, False)),
    "Bermudan": lambda: jf.price(kou, market, jf.Bermudan(strikes, 1.0, False, 12)),
    "Asian": lambda: jf.price(jf.NIG(15.0, -5.0, 0.5), market, jf.Asian(strikes, 1.0, True, 12)),
    "barrier": lambda: jf.price(heston, market, barrier),
    "its Greeks": lambda: jf.greeks(heston, market, barrier),
    "DAX fit": lambda: jf.calibrate(jf.Heston, jf.read_quotes(dax)).rmse,
}
for name, call in calls.items():
    jax.block_until_ready(call())
    times[name], last = time.perf_counter() - last, time.perf_counter()
print(json.dumps(times))
"""


def python(package: Path, store: str, *arguments: str) -> bytes:
    """The output of a new process, with the settings of a new user."""
    unset = ("JAX_COMPILATION_CACHE_DIR", "JAXFOURIER_COMPILE")
    variables = {name: value for name, value in os.environ.items() if name not in unset}
    variables |= {"JAXFOURIER_CACHE": store, "PYTHONPATH": str(package)}
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, cwd=package, env=variables, stderr=subprocess.DEVNULL)


def report(title: str, package: Path) -> None:
    """Seconds for each call, the first with our import but not JAX's; and for the command."""
    python(package, "off", "-m", "compileall", "-q", "jaxfourier")  # As installing it does.
    with tempfile.TemporaryDirectory() as store:
        for state in ("nothing stored", "the next process"):
            times = json.loads(python(package, store, "-c", CALLS))
            command = once(lambda: python(package, store, "-m", "jaxfourier", "price"))
            parts = ", ".join(f"{call} {seconds:.2f}" for call, seconds in times.items())
            print(f"{title}, {state}: {sum(times.values()):.1f} s\n  {parts}")
            print(f"  jaxfourier price: {command:.2f} s", flush=True)


def main() -> None:
    print(environment())
    report("This checkout", ROOT)
    for commit in sys.argv[1:]:
        archive = subprocess.check_output(["git", "archive", commit, "jaxfourier"], cwd=ROOT)
        with tempfile.TemporaryDirectory() as release:
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(release, filter="data")
            report(commit, Path(release))
        report("This checkout again", ROOT)  # So that a change in the machine's speed shows.


if __name__ == "__main__":
    main()
