"""What the methods with an explicit grid share."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..checks import CheckedModel, Law
from ..columns import CARRY, LOG_STRIKE, partials
from ..execution import Algorithm
from ..method import Method
from ..smile import Blocks, Payoff, Smile, Task, block_of


class _GridWork(NamedTuple):
    found: Array


class GridMethod(Method):
    """A method that computes its formula on the grid that it is given, unclipped."""

    n: eqx.AbstractVar[int]
    _range: ClassVar[str]  # The field that says how far the grid reaches.
    _least_n: ClassVar[int] = 2
    _powers_of_two: ClassVar[bool] = False  # Whether `tune` keeps n to these.

    @classmethod
    def _suited_to(cls, log_strike: np.ndarray) -> dict[str, float]:
        """Settings that follow from the strikes alone, for `tune`."""
        return {}

    @abc.abstractmethod
    def _calls(self, model: Law, t: Array, carry: Array | None) -> Callable[[Array], Array]:
        """Do one maturity's work, and return k -> undiscounted call / forward.

        k is a vector of ln(strike / forward). `carry` is ln(forward / spot), given if
        `_needs_carry` is set. Settings that do not suit the model must give NaN.
        `tune` passes floats and NumPy arrays, so write it with `portable`.
        """

    def _calls_with_default(self, model: Law, t: Array, carry: Array) -> Callable[[Array], Array]:
        """A call is worth nothing after a jump to 0, so that only moves the forward."""
        if not isinstance(model, CheckedModel):
            return self._calls(model, t, carry)
        shift = model.log_survival(t)
        calls = self._calls(model.with_log_survival(shift), t, carry - shift)
        return lambda k: calls(k + shift)

    def _scheme(self) -> "OnGrid":
        return OnGrid(self)

    def _block_width(self, usual: int) -> int:
        return usual


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OnGrid:
    """A grid method as compiled code sees it."""

    method: GridMethod
    rtol: ClassVar[None] = None
    _estimates_error: ClassVar[bool] = False
    _in_one_kernel: ClassVar[bool] = False

    def _block_width(self, usual: int) -> int:
        return self.method._block_width(usual)

    def _algorithm(self, task: Task, blocks: Blocks) -> Algorithm:
        blank = _GridWork(jnp.zeros((blocks.most, len(task.columns), blocks.width)))
        return Algorithm(blank, (_price,), lambda _, work, block: [block_of(work.found, block)])

    def _adjoint_algorithm(self, task: Task, blocks: Blocks, weights: Array) -> Algorithm:
        def pull_back(smile: Smile, _: _GridWork) -> _GridWork:
            def add(block: Array | int, gradient: Array) -> Array:
                own = smile.cut(weights, block, 0)

                def weighted(numbers: Array) -> Array:
                    model = smile.model_of(task.model.cut(numbers), True)
                    value = _payoffs(smile, model, smile.maturity, smile.span.carry)
                    return (own * value(smile.log_strike(block))).sum()

                return gradient + jnp.where((own != 0).any(), jax.grad(weighted)(smile.numbers), 0)

            return _GridWork(smile.fold(add, jnp.zeros(task.model.size)))

        return Algorithm(
            _GridWork(jnp.zeros(task.model.size)), (pull_back,), lambda _, work: work.found
        )


def _price(smile: Smile, work: _GridWork) -> _GridWork:
    def prices(shifts: dict[int, Array]) -> tuple[Array, None]:
        carry = smile.span.carry + shifts.get(CARRY, 0.0)
        value = _payoffs(smile, *smile.model(shifts), carry)

        def fill(block: Array | int, _: Array) -> Array:
            return value(smile.log_strike(block) + shifts.get(LOG_STRIKE, 0.0))

        return smile.update(fill, lax.stop_gradient(work.found[:, 0])), None

    return _GridWork(partials(prices, smile.task.columns)[0].swapaxes(0, 1))


def _payoffs(smile: Smile, model: Law, t: Array, carry: Array) -> Callable[[Array], Array]:
    calls = smile.scheme.method._calls_with_default(model, t, carry)
    return _apply(smile.task.payoff, lambda k: calls(k) + jnp.where(k < 0, jnp.expm1(k), 0))


def _apply(payoff: Payoff, vanilla: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """D^cash (D - 1)^asset of an elementwise function, by autodiff."""

    def differentiate(function: Callable[[Array], Array], less: int) -> Callable[[Array], Array]:
        def derivative(k: Array) -> Array:
            value, slope = jax.jvp(function, (k,), (jnp.ones_like(k),))
            return slope - less * value

        return derivative

    for less in [0] * payoff.cash + [1] * payoff.asset:
        vanilla = differentiate(vanilla, less)
    return vanilla
