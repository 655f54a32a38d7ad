"""The one stored program of a calibration, which takes any surface up to a full index chain."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ..core.devices import on_accelerator
from ..methods.chain import LANE_WIDTH
from ..methods.smile import Blocks
from ..runtime.layout import Layout, ravel
from ..runtime.padding import Parcel, pages, run_starts
from ..runtime.program import Program
from .objective import Details, Expiries, Options, Problem, Rows, solve
from .pieces import structure
from .solver import Outcome, Stop
from .space import Box

_ROWS, _EXPIRIES = 2**14, 2**9
_BLOCKS = Blocks(width=32, most=32)
_SCALARS = len(Stop._fields) + len(Options._fields) + 2


class _Sizes(NamedTuple):
    layout: Layout
    rows: int
    expiries: int
    blocks: Blocks
    together: int  # How many problems are solved side by side, or 0 for one alone.


@functools.lru_cache(maxsize=64)
def _parcel(sizes: _Sizes) -> Parcel:
    per_entry = 1 + len(Box._fields), sizes.layout.size
    return Parcel(
        (_SCALARS,),
        per_entry,
        (sizes.expiries, 2),
        *[(sizes.rows + LANE_WIDTH,)] * len(Rows._fields),
    )


def _solve_one(sizes: _Sizes, numbers: Array) -> tuple[Array, Array]:
    scalars, (start, *box), smiles, *rows = _parcel(sizes).unpack(numbers)
    problem = Problem(start, Stop(*scalars[:4]), Box(*box), Rows(*rows), Options(*scalars[4:-2]))
    (first, size), (count, widest) = smiles.astype(int).T, scalars[-2:].astype(int)
    expiries = Expiries(first, size, count, widest, sizes.blocks)
    point, *figures, (values, table) = solve(sizes.layout, problem, expiries)
    return ravel([point, values, *figures]), table


@Program
def _solve(sizes: _Sizes, numbers: Array) -> Any:
    one = functools.partial(_solve_one, sizes)
    return jax.vmap(one)(numbers.reshape(sizes.together, -1)) if sizes.together else one(numbers)


def _outcome(layout: Layout, problem: Problem, figures: np.ndarray, table: np.ndarray) -> Outcome:
    (point, values), (cost, converged, steps) = figures[:-3].reshape(2, -1), figures[-3:]
    table = table[:, : len(problem.rows.vol)].copy()
    jacobian = np.zeros((table.shape[1], layout.size), table.dtype)
    jacobian[:, structure(layout).moving] = table[3:].T
    details = Details(values, table[0], table[1], table[2] != 0, jacobian)
    return Outcome(point, cost, converged != 0, int(steps), details)


def _room(needed: int, usual: int) -> int:
    return max(usual, 1 << (needed - 1).bit_length())


def solve_all(layout: Layout, problems: Sequence[Problem]) -> list[Outcome]:
    """Solve side by side on an accelerator, and else in turn."""
    blocks = Blocks(LANE_WIDTH, 1) if on_accelerator() else _BLOCKS
    runs = (run_starts([problem.rows.maturity]) for problem in problems)
    starts = [next(pages(each, each[-1], each[-1], blocks.width * blocks.most)) for each in runs]
    # A power of 8, so that few batch sizes are compiled.
    together = 8 ** -(-(len(problems) - 1).bit_length() // 3) if on_accelerator() else 0
    rows, expiries = int(max(each[-1] for each in starts)), max(map(len, starts))
    sizes = _Sizes(layout, _room(rows, _ROWS), _room(expiries, _EXPIRIES), blocks, together)

    def pack(problem: Problem, starts: np.ndarray) -> np.ndarray:
        return _parcel(sizes).pack(
            [*problem.stop, *problem.options, len(starts) - 1, starts[-1]],
            np.concatenate([problem.start, *problem.box]),
            np.stack([starts[:-1], np.diff(starts)], axis=1).ravel(),
            *problem.rows,
        )

    packed = map(pack, problems, starts)
    if not together:
        return [
            _outcome(layout, problem, *_solve(sizes, numbers))
            for problem, numbers in zip(problems, packed, strict=True)
        ]
    batch = [numbers.copy() for numbers in packed]
    found = _solve(sizes, np.concatenate(batch + batch[-1:] * (together - len(batch))))
    return list(map(functools.partial(_outcome, layout), problems, *found))
