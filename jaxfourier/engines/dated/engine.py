"""Runs the solvers of a dated leg: under a transformation, or as a program for any shape."""

import dataclasses
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.validation import NON_NEGATIVE, POSITIVE, Numbers
from ...market import is_cash, is_curve
from ...models.base import Model, dynamics_of
from ...runtime.dispatch import as_working_floats
from ...runtime.grouping import GROUP
from ...runtime.layout import Layout
from ...runtime.mappings import free_if_scarce
from ...runtime.packet import Capacity, Packet
from ...runtime.packing import Models, Packer, Rows
from ...runtime.program import Program
from ..legs import Leg, Sensitivities, Valuation, read_table, table_height
from . import greeks, solving
from .curves import Curves
from .schedule import Schedule
from .solver import Solver
from .solving import Pricer
from .terms import Terms
from .trades import Accuracy, Trades


class DatedTerms(NamedTuple):
    """What a contract hands to this engine."""

    own: Terms
    dates: Numbers | None  # A count, a list of times, or None for every instant.
    is_valid: Numbers  # Whether each contract keeps its own rules.


@dataclasses.dataclass(frozen=True)
class Dated:
    """It tries its solvers in order. `contract` names what it prices, for messages."""

    contract: str
    solvers: tuple[Solver, ...]
    with_greeks: bool = False

    def for_greeks(self) -> "Dated":
        """Its twin that gives `Sensitivities`."""
        return dataclasses.replace(self, with_greeks=True)

    def trace(self, model: Model, leg: Leg[DatedTerms]) -> Valuation | Sensitivities:
        """Under a transformation."""
        free_if_scarce()
        layout, leaves = Layout.split(model)
        trades, is_valid = trades_of(jnp, leg)
        pricer = self.pricer(layout, leg)
        pricer = pricer._replace(
            solvers=tuple(x for x in pricer.solvers if x.accepts(trades) is not False)
        )
        shape = shape_of(trades, is_valid)
        if 0 in shape:
            empty = jnp.zeros((table_height(layout, self.with_greeks), *shape))
            return read_table(empty, self.with_greeks)
        trades, is_valid = flattened(trades._replace(model=leaves), is_valid)
        solve = greeks.sensitivities if self.with_greeks else solving.valuation
        found = solve(pricer, trades, is_valid)
        return jax.tree.map(lambda field: field.reshape(*field.shape[:-1], *shape), found)

    def prepare(
        self, model: Layout, leg: Leg[DatedTerms]
    ) -> Callable[[Models, Leg[DatedTerms]], Valuation | Sensitivities]:
        """For direct calls."""
        pricer, (trades, is_valid) = self.pricer(model, leg), padded_trades(leg)
        job = _Job(pricer, PackedTrades.of(trades), self.with_greeks)
        packer = Packer(_solve_packet, job, job.capacity, _rows(trades, is_valid))
        return lambda models, leg: read_table(
            packer(models, _rows(*padded_trades(leg))), self.with_greeks
        )

    def pricer(self, model: Layout, leg: Leg[DatedTerms]) -> Pricer:
        """What to compile; or a ValueError, if the model does not suit the contract."""
        dynamics = dynamics_of(model.build(np.zeros(model.size)))
        for solver in self.solvers:
            if reason := solver.refusal(dynamics, is_continuous=leg.terms.dates is None):
                raise ValueError(f"{self.contract} contracts cannot be priced under {reason}")
        solvers = (x.for_call(dynamics, leg.method.rtol is not None) for x in self.solvers)
        return Pricer(model, tuple(solver for solver in solvers if solver is not None))


def trades_of(xp: ModuleType, leg: Leg[DatedTerms]) -> tuple[Trades, Numbers]:
    """The trades, with no model and with fields that only broadcast; and which are valid."""
    (terms, dates, is_valid), market, tolerances = leg.terms, leg.market, leg.method._scheme()
    trades = Trades(
        terms=terms,
        spot=market.spot,
        rate=0.0 if is_curve(market.rate) else market.rate,
        dividend=0.0 if is_curve(market.dividend) or is_cash(market.dividend) else market.dividend,
        own_model=None,
        curves=Curves.of(xp, market),
        schedule=Schedule.of(xp, dates),
        tolerance=Accuracy(tolerances.tol, tolerances.rtol or 0.0),
        model=None,
    )
    is_valid = is_valid & POSITIVE.contains(market.spot) & NON_NEGATIVE.contains(terms.strike)
    return trades, is_valid & NON_NEGATIVE.contains(terms.maturity)


def shape_of(trades: Trades, *others: Numbers) -> tuple[int, ...]:
    """That the rows, and these arrays, broadcast to."""
    return np.broadcast_shapes(*map(np.shape, jax.tree.leaves((trades.rows(), others))))


def flattened(trades: Trades, other: Numbers) -> tuple[Trades, Array]:
    """In JAX's floats, with the rows and one more array as flat arrays of one length."""
    shape, (trades, other) = shape_of(trades, other), as_working_floats((trades, other))

    def flat(field: Array) -> Array:
        return jnp.broadcast_to(field, shape).ravel()

    return trades.map_rows(flat), flat(other)


def padded_trades(leg: Leg[DatedTerms]) -> tuple[Trades, Numbers]:
    """`trades_of` for a direct call, with lists of fixed lengths."""
    with np.errstate(all="ignore"):
        trades, is_valid = trades_of(np, leg)
    curves = trades.curves.padded(with_cash=trades.terms.takes_cash_dividends)
    return trades._replace(curves=curves, schedule=trades.schedule.padded()), is_valid


class PackedTrades(NamedTuple):
    """How trades lie in a packet: the rows' fields, one more field, and the shared numbers."""

    rows: Layout
    shared: Layout

    @classmethod
    def of(cls, trades: Trades) -> "PackedTrades":
        """For any trades of this kind."""
        rows = Layout.of(trades.rows())
        return cls(rows._replace(shapes=((),) * len(rows.shapes)), Layout.of(trades.shared()))

    def capacity(self, results: int, model_size: int, longest: int = GROUP) -> Capacity:
        """A packet is one run under one model, so that a call's runs go to all the cores."""
        fields = self.rows.size + 1
        numbers = fields * (GROUP + 1)
        return Capacity(
            fields, 1, GROUP, longest, numbers, results, self.shared.size, 1, model_size
        )

    def read(self, packet: Packet, beyond: float) -> tuple[Trades, Array]:
        """The trades, and the further field, which is `beyond` past the last row in use."""
        *fields, further = packet.spread(GROUP)
        trades = self.shared.build(packet.shared).with_rows(self.rows.join(fields))
        return trades, jnp.where(jnp.arange(GROUP) < packet.entries, further, beyond)


def _rows(trades: Trades, is_valid: Numbers) -> Rows:
    keys = [trades.maturity, trades.rate, trades.dividend, *trades.terms.levels()]
    return Rows([*jax.tree.leaves(trades.rows()), is_valid], keys, jax.tree.leaves(trades.shared()))


class _Job(NamedTuple):
    """What a direct call compiles."""

    pricer: Pricer
    trades: PackedTrades
    with_greeks: bool

    @property
    def capacity(self) -> Capacity:
        model = self.pricer.model
        return self.trades.capacity(table_height(model, self.with_greeks), model.size)


@Program
def _solve_packet(job: _Job, numbers: Array) -> Array:
    packet = Packet(job.capacity, numbers)
    trades, is_valid = job.trades.read(packet, beyond=0.0)
    trades = trades._replace(model=job.pricer.model.cut(packet.models[0]))
    solve = greeks.sensitivities if job.with_greeks else solving.valuation
    return solve(job.pricer, trades, is_valid).as_table()
