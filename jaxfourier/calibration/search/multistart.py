"""From many starts to the best fit.

Each start gets a scout: a short, coarse solve on a few of the quotes. The best scouts are
finished on all of them.
"""

import functools
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...core.devices import on_accelerator
from ...kernels.elementary import precision
from ...models.base import Parameter
from ...runtime.layout import Layout
from ..problem.objective import ModelFamily, Problem, QuoteRows, Solved, pricer
from ..problem.space import Space
from ..problem.target import Target
from ..solver import Stop
from .programs import solve_all
from .starts import Starts


class _Aim(NamedTuple):
    """A solve ends when a step would gain this share of the cost, or at this RMSE in vol points."""

    gain: float
    rmse: float


_SCOUTING, _FINAL, _FINAL_FLOAT32 = _Aim(1e-4, 1e-4), _Aim(1e-7, 1e-7), _Aim(1e-5, 1e-3)
_SCOUTING_STEPS = 40
_RESOLUTION = 1e-3  # Of the move from a start that the caller gave, which may be a tiny one.
_FINALISTS = 2
# A scout is a rival to the best if its cost is between these multiples of the best one's,
_RIVAL_COSTS = 1.005, 1.25
_OTHER_VALLEY = 0.5  # and some coordinate differs by more than this.
# Costs within what a scout resolves are tied: a few of its last gains, and a nearly exact fit.
_TIED_SHARE, _TIED_COST = 3 * _SCOUTING.gain, 100 * _SCOUTING.rmse**2
_RETREATS = (0.1, 0.3, 1.0)  # Shares of the way from a finalist that fails back to a start.
_SURFACES_TOGETHER = 64  # On an accelerator.

Search: TypeAlias = Generator[list[Problem[np.ndarray]], list[Solved], Solved]
"""Yields the solves that it needs next, is sent their outcomes, and returns the best."""


def pose(
    layout: Layout,
    target: Target,
    space: Space,
    point: np.ndarray,
    steps: int,
    thin: QuoteRows[np.ndarray] | None = None,
    is_given: bool = False,
) -> Problem[np.ndarray]:
    """One solve: a scout's if on thinned rows, and else a final one."""
    rows, aim = target.rows, _FINAL if precision().bits == 64 else _FINAL_FLOAT32
    if thin is not None:
        rows, aim = thin, _Aim(*map(max, _SCOUTING, aim))
    count, method = rows.repeats[rows.weight > 0].sum(), pricer(layout, thin is not None)
    stop = Stop(steps, aim.gain, count * aim.rmse**2, count)
    if is_given:
        stop = stop._replace(resolution=_RESOLUTION)
    options = target.options._replace(tol=method.tol, rtol=method.rtol or 0.0)
    return Problem(point, stop, space.box, rows, options, first_step=0 * point, tilt=0 * point)


def search(target: Target, starts: Starts, max_steps: int) -> Search:
    """Price the drawn points, scout from the best on a thinned surface, and finish the best."""
    space, given, drawn = starts.space, starts.given, starts.drawn
    posed = functools.partial(pose, starts.family.layout, target, space, is_given=not drawn)
    finalists = given
    if drawn:
        thin = target.thinned()
        priced = yield [posed(point, 1, thin) for point in drawn]
        ranked = [outcome.point for outcome in sorted(priced, key=lambda outcome: outcome.cost)]
        steps = min(max_steps, _SCOUTING_STEPS)
        scouts = [posed(point, steps, thin) for point in (given + ranked)[: starts.wanted]]
        scouted: list[Solved] = []
        for group in [scouts] if on_accelerator() else [[scout] for scout in scouts]:
            scouted += yield group
            if _is_unbeatable(scouted[-1], group[-1], space):
                break
        finalists = _finalists(scouted, space)
    finished = yield [posed(point, max_steps) for point in finalists]
    # Expiries that the scouts did not see may be too hard there, so go back towards a start.
    for share in _RETREATS if drawn else ():
        if not any(np.isfinite(outcome.cost) for outcome in finished):
            point = finalists[0] + share * (scouts[0].start - finalists[0])
            finished = yield [posed(point, max_steps)]
    return _ranked(finished, space)[0]


def _negative_fields(outcome: Solved, space: Space) -> tuple[int, ...]:
    """Which undeclared fields are negative, such as a `sigma` that only enters squared."""
    undeclared = [entry.declared == Parameter() for entry in space.entries]
    return tuple(((outcome.details.values < 0) & undeclared).tolist())


def _is_unbeatable(outcome: Solved, problem: Problem[np.ndarray], space: Space) -> bool:
    return bool(outcome.cost <= problem.stop.cost) and not any(_negative_fields(outcome, space))


def _ranked(outcomes: list[Solved], space: Space) -> list[Solved]:
    """Best first, with ties going to the one whose leading fields are positive."""
    tie = min(outcome.cost for outcome in outcomes) * (1 + _TIED_SHARE) + _TIED_COST
    return sorted(outcomes, key=lambda o: (max(o.cost, tie), _negative_fields(o, space), o.cost))


def _finalists(scouted: list[Solved], space: Space) -> list[np.ndarray]:
    """The best scout, and a close rival in another valley: thinning can swap their order."""
    best, *others = _ranked(scouted, space)
    low, high = (share * best.cost for share in _RIVAL_COSTS)
    rivals = [
        other.point
        for other in others
        if low < other.cost < high and abs(other.point - best.point).max() > _OTHER_VALLEY
    ]
    return [best.point, *rivals][:_FINALISTS]


def run(
    searches: Sequence[tuple[ModelFamily, Search]],
    rounds: int,
    progress: Callable[[int, int], object],
    is_large: bool,
) -> list[Solved]:
    """Drive searches of at most `rounds` rounds each, together if the device is wide."""
    found: dict[int, Solved] = {}
    done, width = [0] * len(searches), _SURFACES_TOGETHER if on_accelerator() else 1
    total, reported = rounds * len(searches), 0
    progress(0, total)
    batches = [
        (family, numbers[first : first + width])
        for family in dict.fromkeys(family for family, _ in searches)
        for numbers in [[n for n, (own, _) in enumerate(searches) if own == family]]
        for first in range(0, len(numbers), width)
    ]
    for family, batch in batches:
        waiting = {n: next(searches[n][1]) for n in batch}
        while waiting:
            problems = [problem for group in waiting.values() for problem in group]
            outcomes = iter(solve_all(family, problems, is_large, is_new_call=not reported))
            for n, group in list(waiting.items()):
                try:
                    waiting[n] = searches[n][1].send([next(outcomes) for _ in group])
                    advance = min(1, rounds - 1 - done[n])
                except StopIteration as end:
                    found[n], advance = end.value, rounds - done[n]
                    del waiting[n]
                done[n] += advance
                reported += advance
            progress(reported, total)
    return [found[n] for n in range(len(searches))]
