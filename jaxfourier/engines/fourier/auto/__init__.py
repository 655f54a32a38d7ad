"""The default method, which chooses its own grids. docs/accuracy.md derives it.

A maturity's prices are Lewis's integral of the characteristic function along Im u = -1/2, by
the trapezoid rule. A step h makes the result periodic in log-strike, with period 2 pi / h, which
is aliasing; stopping at some frequency is truncation. `INTEGRATE`, below, controls both:

1. `period`: the moments give a period that holds all the time value, and so the step.
2. `sampling`: the first grid takes nodes until the rest of the integral is negligible.
3. `aliasing`: nothing may be left at the period's edge. If something is, the period grows.
4. `grids`: the terms are summed at each strike. That is usually the end.
5. If the function decays too slowly, bands of ever higher frequencies go through 2 to 4,
   each with a longer step and for fewer strikes.
6. `wings`: for relative accuracy, far strikes repeat it all on lines near their saddle points.
7. `answer`: the errors are compared with the tolerance.

A costly model is first sampled on `panels`, and its `interpolant` stands in for it. A user's
formula is looked over by `scan`. `adjoint` is the way back, for gradients.
"""

from dataclasses import dataclass
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....core.validation import Domain, is_traced
from ..costly import is_costly
from ..execution import Algorithm, Repeat, Steps
from ..method import Method
from ..smile import Blocks, Task
from . import adjoint, aliasing, answer, grids, panels, period, sampling, scan, wings
from .work import Best, Estimate, Work

INTEGRATE: Steps[Work] = (
    scan.scan_formula,
    period.ask_for_moments,
    Repeat(
        grids.is_unfinished,
        (
            Repeat(sampling.has_tiles_left, (sampling.sample_tile,), lanes=(512, 64, 8)),
            Repeat(period.has_moments, (period.choose,)),
            Repeat(
                grids.is_sampled,
                (sampling.taper, aliasing.check, grids.add_to_strikes, grids.choose_next),
            ),
        ),
    ),
)


def _with_wings(integrate: Steps[Work]) -> Steps[Work]:
    choose_line = Repeat(wings.lacks_line, (wings.choose_line,))
    return wings.start, Repeat(wings.lacks_digits, (choose_line, *integrate, wings.keep_better))


class Auto(Method):
    """Prices to a tolerance, on grids chosen for each maturity. Use it unless studying a method.

    A call or put is within `tol * max(S exp(-qT), K exp(-rT))`. With `rtol`, it is also
    within `rtol * price`, down to the smallest floats; that costs a few more passes.
    """

    tol: float = eqx.field(static=True)
    rtol: float | None = eqx.field(static=True)

    def __init__(self, tol: float = 1e-12, rtol: float | None = None) -> None:
        self.tol = _tolerance("tol", tol)
        self.rtol = None if rtol is None else _tolerance("rtol", rtol)

    def _scheme(self) -> "Tolerances":
        tol, rtol = self.tol, self.rtol
        is_double = jax.config.jax_enable_x64
        least_tol, least_rtol = (1e-14, 1e-13) if is_double else (5e-6, 1e-4)
        for name, asked, floor in (("tol", tol, least_tol), ("rtol", rtol, least_rtol)):
            if asked is not None and asked < floor:
                x64 = 'call jax.config.update("jax_enable_x64", True) at start-up, or '
                raise ValueError(
                    f"{name} = {asked:g} is out of reach in float{64 if is_double else 32}: "
                    f"{'' if is_double else x64}ask for less, "
                    f"with Auto({name}={floor if is_double else 2 * floor:g}) or looser"
                )
        return Tolerances(tol, rtol)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tolerances:
    """`Auto` as compiled code sees it."""

    tol: Array | float
    rtol: Array | float | None
    most_segments: Array | float = 8192.0  # In a band. It bounds a hopeless maturity's time.
    _estimates_error: ClassVar[bool] = True
    _in_one_kernel: ClassVar[bool] = True

    def _block_width(self, usual: int) -> int:
        return usual

    def _algorithm(self, task: Task, blocks: Blocks) -> Algorithm[Work]:
        blank = Estimate.blank(task, blocks)
        work = Work(estimate=blank, trial=blank.columns)
        steps = (*panels.STEPS, *INTEGRATE) if is_costly(task.model) else INTEGRATE
        if self.rtol is not None:
            work = work._replace(best=Best(blank, jnp.zeros((blocks.most, 2, blocks.width))))
            steps = _with_wings(steps)
        return Algorithm(work, (answer.weigh_default, *steps), answer.read)

    def _adjoint_algorithm(self, task: Task, blocks: Blocks, weights: Array) -> Algorithm[Work]:
        return adjoint.extend(self._algorithm(task, blocks), weights)


def _tolerance(name: str, value: float) -> float:
    if type(value) is not float and (is_traced(value) or np.ndim(value) != 0):
        raise ValueError(f"{name} must be one plain number, not traced and not an array")
    return float(Domain(0.0, 1.0, strict=True).convert(name, value))
