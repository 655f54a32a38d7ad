"""The stored programs of a calibration, which take any surface up to a full index chain."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from ...core.devices import on_accelerator
from ...core.validation import Numbers
from ...engines.fourier.chain import LANE_WIDTH
from ...engines.fourier.inversion import fused
from ...engines.fourier.inversion import solve as price_smiles
from ...engines.fourier.method import Inversion
from ...engines.fourier.smile import Blocks
from ...runtime.grouping import run_starts, split_runs
from ...runtime.layout import Layout, ravel
from ...runtime.packet import PER_ENTRY, Capacity, Packet
from ...runtime.packing import fill
from ...runtime.program import LARGE, Program
from ..problem.objective import (
    JACOBIAN_ROW,
    Details,
    Expiries,
    ModelFamily,
    Problem,
    QuoteRows,
    scheme_numbers,
    smiles_of,
    solve,
    task_for,
)
from ..problem.pieces import structure
from ..solver import Outcome

_ROWS, _EXPIRIES = 2**14, 2**9
_BLOCKS = Blocks(width=32, most=32)


class _Sizes(NamedTuple):
    """What is compiled."""

    family: ModelFamily
    settings: Layout  # Of a problem without its rows.
    rows: int
    expiries: int
    blocks: Blocks
    together: int = 0  # How many problems are solved side by side, or 0 for one alone.

    @property
    def capacity(self) -> Capacity:
        """A column is read a whole block past its last row."""
        fields = len(QuoteRows._fields)
        numbers = fields * self.rows + LANE_WIDTH
        return Capacity(fields, self.expiries, self.rows, self.rows, numbers, 0, self.settings.size)


def _settings(problem: Problem) -> Problem:
    return problem._replace(rows=None)  # type: ignore[arg-type]


def _pack(sizes: _Sizes, problem: Problem, starts: np.ndarray) -> np.ndarray:
    capacity, columns = sizes.capacity, problem.rows
    header = capacity.header(1, [PER_ENTRY] * len(columns), list(map(len, columns)), starts)
    return fill(capacity.size, [header, *jax.tree.leaves(_settings(problem)), *columns])


def _unpack(sizes: _Sizes, numbers: Array) -> tuple[Problem, Expiries]:
    packet = Packet(sizes.capacity, numbers)
    rows = QuoteRows(
        *(packet.stored(at, sizes.rows + LANE_WIDTH) for at in range(len(QuoteRows._fields)))
    )
    runs = packet.start, packet.size, packet.runs, packet.entries
    start, size, used, entries = (x.astype(int) for x in runs)
    expiries = Expiries(start, size, used, entries, sizes.blocks)
    return sizes.settings.build(packet.shared)._replace(rows=rows), expiries


def _solve_one(sizes: _Sizes, numbers: Array) -> tuple[Array, Array]:
    point, *figures, (values, table) = solve(sizes.family, *_unpack(sizes, numbers))
    return ravel([point, values, *figures]), table


def _solve_packets(sizes: _Sizes, numbers: Array) -> tuple[Array, Array]:
    one = functools.partial(_solve_one, sizes)
    return jax.vmap(one)(numbers.reshape(sizes.together, -1)) if sizes.together else one(numbers)


_solve = Program(_solve_packets, is_steady=True)


def _outcome(layout: Layout, problem: Problem, figures: np.ndarray, table: np.ndarray) -> Outcome:
    point, values, (cost, converged, steps) = np.split(figures, [layout.size, 2 * layout.size])
    table = table[:, : len(problem.rows.vol)].copy()
    price, vol, accurate = table[:JACOBIAN_ROW]
    jacobian = np.zeros((len(price), layout.size), table.dtype)
    jacobian[:, structure(layout).moving] = table[JACOBIAN_ROW:].T
    details = Details(values, price, vol, accurate != 0, jacobian)
    return Outcome(point, cost, converged != 0, int(steps), details)


def _capacity(needed: int, usual: int) -> int:
    return max(usual, 1 << (needed - 1).bit_length())


def arrangement(maturity: np.ndarray) -> tuple[Blocks, np.ndarray]:
    """How strikes are taken, and where each smile starts among sorted maturities."""
    blocks, runs = Blocks(LANE_WIDTH, 1) if on_accelerator() else _BLOCKS, run_starts([maturity])
    return blocks, next(split_runs(runs, runs[-1], runs[-1], blocks.width * blocks.most))


def solve_all(
    family: ModelFamily,
    problems: Sequence[Problem],
    is_large: bool = False,
    is_new_call: bool = True,
) -> list[Outcome]:
    """Solve side by side on an accelerator, and else apart. The flags are `Executable.map`'s."""
    blocks, starts = zip(*(arrangement(problem.rows.maturity) for problem in problems), strict=True)
    # A power of 8, so that few batch sizes are compiled.
    together = 8 ** -(-(len(problems) - 1).bit_length() // 3) if on_accelerator() else 0
    rows, expiries = int(max(each[-1] for each in starts)), max(map(len, starts))
    capacities = _capacity(rows, _ROWS), _capacity(expiries, _EXPIRIES)
    settings = Layout.outline(_settings(problems[0]))
    sizes = _Sizes(family, settings, *capacities, blocks[0], together)
    executable = _solve.bind(sizes, sizes.capacity.size * max(together, 1))
    if together:
        batch = [_pack(sizes, *each).copy() for each in zip(problems, starts, strict=True)]
        found = executable(lambda: np.concatenate(batch + batch[-1:] * (together - len(batch))))
        return list(map(functools.partial(_outcome, family.layout), problems, *found))

    def solve_one(run: Callable[[np.ndarray], Numbers], at: int) -> Outcome:
        return _outcome(family.layout, problems[at], *run(_pack(sizes, problems[at], starts[at])))

    return executable.map(solve_one, range(len(problems)), is_large or rows >= LARGE, is_new_call)


@Program
def _expand(sizes: _Sizes, numbers: Array) -> Array:
    (problem, expiries), task = _unpack(sizes, numbers), task_for(sizes.family.layout, order=2)
    values, settings = problem.box.values(problem.start), scheme_numbers(problem.options)
    smiles = smiles_of(problem.rows, expiries, values, settings)
    return fused(task, lambda: price_smiles(task, sizes.blocks, smiles))()


def expand(family: ModelFamily, problem: Problem) -> Inversion:
    """The prices at the problem's start, with their first and second derivatives."""
    (blocks, starts), count = arrangement(problem.rows.maturity), len(problem.rows.vol)
    columns = len(task_for(family.layout, order=2).columns)
    # Many columns get fewer spare rows, so that the result stays small.
    rows = _capacity(count, _ROWS if columns <= 128 else LANE_WIDTH)
    sizes = _Sizes(
        ModelFamily(family.layout),
        Layout.outline(_settings(problem)),
        rows,
        _capacity(len(starts), _EXPIRIES),
        blocks,
    )
    pack = functools.partial(_pack, sizes, problem, starts)
    found = _expand.bind(sizes, sizes.capacity.size)(pack, count >= LARGE)
    return Inversion.from_rows(found[:, :count], columns)
