"""The optimum on other vols, searched for from the fit's own, and its derivative rule."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap

from ...core.arrays import EitherArray, namespace
from ...core.devices import on_accelerator
from ...core.settings import usual_settings
from ...core.validation import POSITIVE, Numbers, is_traced
from ...engines.fourier.chain import LANE_WIDTH, Chain
from ...engines.fourier.derivatives import invert
from ...engines.fourier.method import Inversion
from ...engines.fourier.smile import Blocks
from ...kernels.linear import times_step
from ...models.base import Model
from ...runtime.dispatch import as_working_floats, on_host
from ...runtime.layout import Layout
from ..problem.objective import (
    Expiries,
    ModelFamily,
    Problem,
    scheme_numbers,
    slacks,
    solve,
    task_for,
)
from ..problem.space import Box
from ..problem.target import Target, Weighting
from ..search import programs
from ..solver import dot
from .sensitivity import Sensitivity, sensitivity

_LONGEST_GUESS = 1.0  # In the search's coordinates.
_HIGHEST_VOL = 5  # A median above it must be in percent.


class Setup(NamedTuple):
    """What a fit remembers, to be repeated."""

    target: Target
    problem: Problem[np.ndarray]  # It starts from the optimum.
    feller: bool


class Refit:
    """The optimum for any vols. It is the fit's own point, exactly, for the fit's own vols."""

    def __init__(self, layout: Layout, setup: Setup) -> None:
        self.family, self._target = ModelFamily(layout, setup.feller), setup.target
        self._problem, vol = setup.problem, setup.problem.rows.vol
        with jax.core.eval_context(), usual_settings():
            found = self._prices(self._problem.start)
            self._slopes, tilt = map(np.asarray, self._sensitivity(self._problem.start, vol, found))
        self._problem = self._problem._replace(tilt=tilt.astype(float))
        if np.isnan(self._slopes).any():
            raise ValueError(
                "this fit cannot be repeated on other vols: the quotes do not hold it at a "
                "well-defined minimum. Fix a parameter, or add expiries and strikes"
            )
        self._optimum = jax.custom_jvp(self._solve)
        self._optimum.defjvp(self._optimum_jvp)

    def __call__(self, implied_vol: Numbers) -> Model:
        vol, layout = self._checked(implied_vol)[self._target.order], self.family.layout
        box, start = self._problem.box, self._problem.start
        if (direct := on_host(vol)) is not None:
            return layout.build(box.on_host(self._solve(*direct)))
        with usual_settings():
            point = self._optimum(jnp.asarray(vol, float))
            return layout.join(_leaves_at(layout, box, start, point))

    def _checked(self, implied_vol: Numbers) -> EitherArray:
        vol, count = POSITIVE.convert("implied_vol", implied_vol), len(self._target.order)
        if np.shape(vol) != (count,):
            cure = ". For many scenarios, use jax.vmap(fit.refit)" if np.ndim(vol) > 1 else ""
            raise ValueError(
                f"implied_vol has shape {np.shape(vol)}, but needs one vol for each of the "
                f"{count:,} quotes that were fitted, in the order of fit.quotes.implied_vol{cure}"
            )
        if not is_traced(vol) and (typical := np.median(vol)) > _HIGHEST_VOL:
            raise ValueError(f"implied_vol is around {typical:g}: pass 0.2 for 20%")
        return vol

    def _is_own(self, vol: EitherArray) -> bool:
        return not is_traced(vol) and np.array_equal(vol, self._problem.rows.vol)

    def _solve(self, vol: EitherArray) -> EitherArray:
        """From the first-order guess. Without an optimum it raises, or under a trace is NaN."""
        if self._is_own(vol):
            return self._problem.start
        if (direct := on_host(vol)) is None:
            blocks, expiries = programs.arrangement(self._problem.rows.maturity)
            arguments = as_working_floats((self._problem, self._target.weighting, self._slopes))
            return _traced_optimum(self.family, blocks, on_accelerator(), expiries, *arguments, vol)
        (vol,), rows = direct, self._problem.rows
        problem = self._problem._replace(rows=self._target.weighting.rows_at(rows, vol))
        guess = _guess(self.family, problem, self._slopes @ (vol - rows.vol))
        (outcome,) = programs.solve_all(self.family, [problem._replace(first_step=guess)])
        if not outcome.converged:
            raise ValueError(
                "the fit does not converge on these vols from its own optimum. Use calibrate, "
                "which tries other starts and says what went wrong"
            )
        return outcome.point.astype(float)

    def _prices(self, point: EitherArray) -> Inversion:
        """The prices at a point, with their first two derivatives by the model's numbers."""
        layout, problem, rows = self.family.layout, self._problem, self._problem.rows
        if (direct := on_host(point)) is not None:
            return programs.expand(self.family, problem._replace(start=np.asarray(direct[0])))
        chain = as_working_floats(
            Chain(jnp.asarray(rows.maturity), None, jnp.asarray(rows.log_strike))
        )
        leaves = layout.cut(as_working_floats(problem.box).values(point))
        return invert(task_for(layout, order=2), leaves, scheme_numbers(problem.options), chain)

    def _sensitivity(self, point: EitherArray, vol: Numbers, found: Inversion) -> Sensitivity:
        problem = self._problem._replace(rows=self._problem.rows._replace(vol=vol))
        return sensitivity(self.family, problem, self._target.weighting, point, found)

    @usual_settings()
    def _optimum_jvp(self, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        (vol,) = primals
        point = jnp.asarray(self._optimum(vol), float)
        slopes: EitherArray = self._slopes
        if not self._is_own(vol):
            slopes = self._sensitivity(point, vol, self._prices(point)).slopes
        if not is_traced(slopes) and np.isnan(slopes).any():
            raise ValueError("these vols do not identify the model, so it has no derivative there")
        return point, times_step(jnp.asarray(slopes, float), tangents[0][None]).sum(axis=1)


@functools.partial(jax.jit, static_argnums=0)
def _leaves_at(layout: Layout, box: Box, start: Array, point: Array) -> list[Array]:
    """The model's numbers, or NaN. Compiled, since a plain `grad` would trace each operation."""
    is_found = ~jnp.isnan(point)
    values = box.values(jnp.where(is_found, point, start))
    return layout.cut(values + jnp.where(is_found, 0, jnp.nan))


def _guess(family: ModelFamily, problem: Problem[EitherArray], step: EitherArray) -> Numbers:
    """As much of a step as is short, within the bounds, and within the constraints."""
    xp = namespace(step)
    step = step / xp.maximum(xp.abs(step).max() / _LONGEST_GUESS, 1)
    point = xp.clip(problem.start + step, *problem.box.ends)
    return xp.where((slacks(family, problem.box, point) > 0).all(), point - problem.start, 0)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _traced_optimum(
    family: ModelFamily,
    blocks: Blocks,
    side_by_side: bool,
    starts: Array,
    problem: Problem[Array],
    weighting: Weighting,
    slopes: Array,
    vol: Array,
) -> Array:
    def optimum(problem: Problem[Array], starts: Array) -> Array:
        rows = jax.tree.map(lambda field: jnp.pad(field, (0, LANE_WIDTH), "edge"), problem.rows)
        count, used = jnp.asarray([len(starts) - 1, len(vol)])
        expiries = Expiries(starts[:-1], jnp.diff(starts), count, used, blocks)
        outcome = solve(family, problem._replace(rows=rows), expiries)
        return jnp.where(outcome.converged, outcome.point, jnp.nan)

    step = dot(slopes, vol - problem.rows.vol)
    posed = problem._replace(
        rows=weighting.rows_at(problem.rows, vol), first_step=_guess(family, problem, step)
    )
    # A start that is NaN ends the solve at once.
    start = jnp.where(POSITIVE.contains(vol).all(), problem.start, jnp.nan)
    return (optimum if side_by_side else sequential_vmap(optimum))(
        posed._replace(start=start), starts
    )
