"""The engine for contracts that depend only on the price at maturity.

`reduction` turns the market and the contracts into maturities and log-strikes, a method prices
those, and `formulas` makes prices and Greeks of its answer. Under a transformation `chain` finds
the smiles. In a direct call the packer has found them, and one program serves every shape.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.devices import on_accelerator
from ...core.validation import Numbers
from ...kernels.fusion import one_kernel
from ...market import Market, forward_rate, is_curve, zero_rate
from ...models.base import Model, is_valid
from ...runtime.layout import Layout, ravel
from ...runtime.packet import Capacity, Packet
from ...runtime.packing import Models, Packer, Rows
from ...runtime.program import Program
from ..legs import Leg, Sensitivities, Valuation, read_table, table_height
from .chain import BLOCK_WIDTH, LANE_WIDTH
from .derivatives import invert
from .formulas import VALUE, greek_columns, sensitivities, valuation, where_certain
from .inversion import fused, row_count, scheme_of, solve
from .method import Inversion
from .reduction import Reduction, TerminalTerms, reduce
from .smile import Blocks, Smiles, Span, Task

# The smiles and strikes in one packet. On a CPU they are few enough that setting them aside costs
# a single option only microseconds.
_ON_CPU, _ON_ACCELERATOR = (128, 8192), (2048, 2**17)
_USUAL_COLUMNS = 16  # A packet with more derivatives than this holds fewer strikes,
_USUAL_MODEL = 16  # and one whose models have more numbers than this holds fewer models.
_LONGEST_WITH_GREEKS = 1024  # Strikes in a smile, since each column needs working memory.


@dataclass(frozen=True)
class Fourier:
    """It inverts the characteristic function by the leg's method."""

    with_greeks: bool = False

    def for_greeks(self) -> "Fourier":
        """Its twin that gives `Sensitivities`."""
        return Fourier(with_greeks=True)

    def trace(self, model: Model, leg: Leg[TerminalTerms]) -> Valuation | Sensitivities:
        """Under a transformation."""
        (layout, leaves), market, scheme = Layout.split(model), leg.market, leg.method._scheme()
        task = self._task(layout, leg)
        reduction = one_kernel(lambda: reduce(market, leg.terms, leg.method._needs_carry))()
        found = invert(task, leaves, ravel(jax.tree.leaves(scheme)), reduction.chain)
        found = where_certain(reduction, found, jnp.where(is_valid(model), 0.0, jnp.nan))
        if not self.with_greeks:
            return valuation(reduction, found, scheme.rtol)
        ahead = [forward_rate(x, reduction.chain.maturity) for x in (market.rate, market.dividend)]
        return sensitivities(reduction, found, task.columns, scheme.rtol, ahead)

    def prepare(
        self, model: Layout, leg: Leg[TerminalTerms]
    ) -> Callable[[Models, Leg[TerminalTerms]], Valuation | Sensitivities]:
        """For direct calls."""
        terms = Layout.of(leg.terms)
        terms = terms._replace(shapes=((),) * len(terms.shapes))
        job = _SmileJob(self._task(model, leg), terms, leg.method._needs_carry)
        # `Auto`'s settings are part of its class's structure, and so the same in every such call.
        fixed = None if jax.tree.leaves(leg.method) else jax.tree.leaves(leg.method._scheme())
        packer = Packer(_PROGRAM, job, _capacity(job), self._rows(leg, fixed))
        return lambda models, leg: read_table(
            packer(models, self._rows(leg, fixed)), self.with_greeks
        )

    def _task(self, model: Layout, leg: Leg[TerminalTerms]) -> Task:
        columns = greek_columns(model.size, leg.method._needs_carry) if self.with_greeks else VALUE
        scheme = Layout.of(leg.method._scheme())
        return Task(model, scheme, leg.terms._payoff, columns, on_accelerator())

    def _rows(self, leg: Leg[TerminalTerms], settings: list[float] | None) -> Rows:
        """The spot and the zero rates, the terms, and for Greeks the forward rates."""
        market, keys = leg.market, [leg.terms.maturity]
        fields: list[Numbers] = [market.spot]
        ahead: list[Numbers] = []
        for rate in (market.rate, market.dividend):
            if is_curve(rate):
                fields.append(functools.partial(_quietly, zero_rate, rate))
                ahead.append(functools.partial(_quietly, forward_rate, rate))
            else:
                fields.append(rate)
                ahead.append(rate)
                keys += [rate] * leg.method._needs_carry
        fields += jax.tree_util.tree_leaves(leg.terms)
        settings = jax.tree.leaves(leg.method._scheme()) if settings is None else settings
        return Rows(fields + ahead if self.with_greeks else fields, keys, settings)


FOURIER = Fourier()


def _quietly(function: Callable[..., np.ndarray], *arguments: object) -> np.ndarray:
    """An invalid curve gives NaN, whose cause is found later."""
    with np.errstate(all="ignore"):
        return function(*arguments)


class _SmileJob(NamedTuple):
    """What a direct call compiles."""

    task: Task
    terms: Layout
    needs_carry: bool

    @property
    def with_greeks(self) -> bool:
        return self.task.columns != VALUE


_MARKET = Layout.of(Market(1.0))


def _blocks(job: _SmileJob) -> tuple[Blocks, int, int]:
    """How a smile's strikes are taken, and how many smiles and strikes a packet holds."""
    task = job.task
    smiles, strikes = _ON_ACCELERATOR if task.side_by_side else _ON_CPU
    longest = strikes = max(strikes // -(-len(task.columns) // _USUAL_COLUMNS), LANE_WIDTH)
    if task.side_by_side:
        longest = LANE_WIDTH
    elif job.with_greeks:
        longest = min(strikes, _LONGEST_WITH_GREEKS)
    width = scheme_of(task)._block_width(LANE_WIDTH if task.side_by_side else BLOCK_WIDTH)
    return Blocks(width, longest // width), smiles, strikes


def _capacity(job: _SmileJob) -> Capacity:
    task, (blocks, smiles, strikes) = job.task, _blocks(job)
    fields = _MARKET.size + job.terms.size + 2 * job.with_greeks
    return Capacity(
        fields=fields,
        runs=smiles,
        entries=strikes,
        longest=blocks.width * blocks.most,
        field_numbers=fields * smiles + max(2 * strikes, fields * LANE_WIDTH),
        results=table_height(task.model, job.with_greeks),
        shared=task.method.size,
        models=max(1, min(smiles, _USUAL_MODEL * smiles // max(task.model.size, 1))),
        model_size=task.model.size,
        width=0 if task.side_by_side else BLOCK_WIDTH,
    )


def _solve_packet(job: _SmileJob, numbers: Array) -> Array:
    task, capacity, blocks = job.task, _capacity(job), _blocks(job)[0]
    packet, terms_end = Packet(capacity, numbers), _MARKET.size + job.terms.size

    def reduced(fields: list[Array]) -> Reduction:
        market, terms = fields[: _MARKET.size], fields[_MARKET.size : terms_end]
        return reduce(_MARKET.join(market), job.terms.join(terms), job.needs_carry)

    def finish(fields: list[Array], table: Array) -> list[Array]:
        reduction, rtol = reduced(fields), task.method.build(packet.shared).rtol
        found = Inversion.from_rows(table[: row_count(task)], len(task.columns))
        # Even an expired smile's answer is NaN under an invalid model.
        found = where_certain(reduction, found, jnp.where(jnp.isnan(table[0]), jnp.nan, 0)[None])
        if job.with_greeks:
            ahead = fields[terms_end:]
            return [sensitivities(reduction, found, task.columns, rtol, ahead).as_table()]
        return [row.astype(float)[None] for row in valuation(reduction, found, rtol)]

    size = capacity.entries + max(capacity.width, blocks.width)
    log_strike = packet.map(
        lambda fields, _: [reduced(fields).chain.log_strike[None]], jnp.zeros((1, size))
    )
    chain = reduced(packet.firsts()).chain
    carry = jnp.zeros(capacity.runs) if chain.carry is None else chain.carry
    spans = Span(chain.maturity, carry, packet.model, packet.start, packet.size)
    smiles = Smiles(packet.models, packet.shared, spans, packet.runs, log_strike[0])
    table = jnp.zeros((max(capacity.results, row_count(task)), size))
    return packet.map(finish, solve(task, blocks, smiles, table))


def _solve_in_one_kernel(job: _SmileJob, numbers: Array) -> Array:
    return fused(job.task, functools.partial(_solve_packet, job))(numbers)


_PROGRAM = Program(_solve_in_one_kernel, is_steady=True)
