"""The smallest grid on which a method meets a tolerance, found by trial.

Trials run the method's own formula on the host, so that only the answer is compiled.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np

from ..contracts import Contract, TerminalContract
from ..core.validation import Numbers, is_traced
from ..engines.fourier.auto import Auto
from ..engines.fourier.checks import checked
from ..engines.fourier.grids.base import GridMethod
from ..engines.fourier.grids.settings import positive_number
from ..engines.fourier.reduction import reduce
from ..engines.fourier.smile import Payoff
from ..kernels.elementary import precision
from ..market import Market
from ..models.base import Model
from ..pricing.diagnosis import check_types
from ..pricing.price import price, price_with_error
from ..pricing.valuation import result_shape
from ..runtime.dispatch import as_working_floats, traced
from .variants import Variant

Tuned = TypeVar("Tuned", bound=GridMethod)

_MOST_NODES = 2**20
_FIRST_NODES = 16
_AMPLE_NODES = 1024  # The fewest on which a range's own error is judged.
_HOPELESS_FROM = 2**15  # Nodes. From here on, a search gives up if the error falls too slowly.
# The count of nodes is bisected to within these shares: while the range moves, and at the end.
_ROUGHLY, _FINELY = 2**-5, 2**-12
_RANGES = [2.0**power for power in range(-2, 21)]
_SWEPT_NODES = (16, 64, 256, 1024, 4096)  # At these counts every one of those ranges is tried.
_ON_DOUBLING = (1.4, 2, 1.05, 2.8)  # Multiples of the best range, to try when the nodes double.
_REFINEMENTS = (1.2, 1.08)  # Factors by which the best range is then moved either way.
_NEIGHBOURS = (0.96, 1.03)  # Multiples of a range that must pass too, for its success to count.
# Ranges are tried from this multiple of the first that passes, shrinking coarsely and then finely.
_LONGEST, _SHORTER, _SLIGHTLY_SHORTER = 1.35, 0.93, 0.98
# How many times smaller than tol the reference's own error should be, and how many it must be.
_GOOD_REFERENCE, _USABLE_REFERENCE = 20, 2
_SLOPE_STEP, _SLOPE_WEIGHTS = 1e-4, {1: 45 / 60, 2: -9 / 60, 3: 1 / 60}  # A central difference.
_NOTHING_TO_TUNE = "there is nothing to tune on: no strike and maturity are both above 0"
_reduce = traced(functools.partial(reduce, needs_carry=True))


class OutOfReach(ValueError):
    """No grid that may be tried meets the tolerance."""


class PriceInputs(NamedTuple):
    """The arguments of `price`, but for the method."""

    model: Model
    market: Market
    contract: TerminalContract


class _SmileRows(NamedTuple):
    """The contracts that share a maturity and a carry."""

    maturity: Numbers
    carry: Numbers
    rows: np.ndarray


class Trials:
    """Contracts with known prices, against which any grid is measured without compiling it."""

    def __init__(
        self,
        model: Model,
        market: Market,
        contract: TerminalContract,
        known: Numbers,
        doubt: Numbers = 0.0,
    ) -> None:
        """`doubt` bounds the error of the `known` prices, and counts against every grid."""
        self.problem = PriceInputs(model, market, contract)
        self._model_at = functools.cache(functools.partial(checked, as_working_floats(model)))
        self.shape = result_shape(market, contract)
        if 0 in self.shape:
            raise ValueError(_NOTHING_TO_TUNE)
        reduced = jax.device_get(_reduce(market, contract._at_maturity()))
        shares, cash, factor = reduced.replication

        def flat(values: Numbers) -> np.ndarray:
            return np.broadcast_to(values, self.shape).astype(float).ravel()

        maturity, carry, self._log_strike = map(flat, reduced.chain)
        # A price is the offset, plus the factor times the method's answer.
        self._offset = flat(shares * reduced.asset + cash * reduced.discount)
        self._factor = flat(factor * reduced.asset)
        self._known, self._doubt = flat(known), flat(doubt)
        live = np.flatnonzero(reduced.uncertain)
        if live.size == 0:
            raise ValueError(_NOTHING_TO_TUNE)
        self.log_strike = self._log_strike[live]
        self._smiles = {
            False: _group(live, maturity, np.zeros_like(carry)),
            True: _group(live, maturity, carry),
        }

    @classmethod
    def against_auto(cls, model: Model, market: Market, contract: Contract, tol: float) -> "Trials":
        """With prices from `Auto`, which must be well within `tol`."""
        check_types(model, market, contract, Auto())
        if not isinstance(contract, TerminalContract):
            name = type(contract).__name__
            raise ValueError(f"a grid is tuned only for payoffs at maturity, not a {name} contract")
        if any(map(is_traced, jax.tree.leaves((model, market, contract, tol)))):
            raise ValueError("tuning chooses a grid size, so it cannot run under jit, vmap or grad")
        is_double = precision().bits == 64
        for reference in (Auto(), Auto(tol=1e-14)) if is_double else (Auto(tol=1e-5),):
            known, doubt = map(np.asarray, price_with_error(model, market, contract, reference))
            if (doubt <= tol / _GOOD_REFERENCE).all():
                break
        if not (doubt <= tol / _USABLE_REFERENCE).all():
            x64 = "" if is_double else ', or call jax.config.update("jax_enable_x64", True)'
            raise OutOfReach(
                f"tol = {tol:g} is out of reach: the reference prices are only known to "
                f"{doubt.max():.2g}. Ask for less{x64}"
            )
        return cls(model, market, contract, known, doubt)

    def prices(self, method: GridMethod) -> np.ndarray:
        """What `price` would give, to rounding."""
        prices = self._offset.copy()
        for smile in self._smiles[method._needs_carry]:
            prices[smile.rows] = self._smile_prices(method, smile)
        return prices.reshape(self.shape)

    def error_of(self, prices: Numbers, rows: np.ndarray | slice = slice(None)) -> float:
        """The worst error of these prices; infinite if one is NaN."""
        errors = abs(np.ravel(prices) - self._known[rows]) + self._doubt[rows]
        return math.inf if np.isnan(errors).any() else float(errors.max())

    def error(self, method: GridMethod, enough: float = math.inf) -> float:
        """The method's worst error, or the first that exceeds `enough`."""
        smiles, worst = self._smiles[method._needs_carry], 0.0
        for place, smile in enumerate(smiles):
            worst = max(worst, self.error_of(self._smile_prices(method, smile), smile.rows))
            if worst > enough:
                # The next trial will probably fail here too.
                smiles.insert(0, smiles.pop(place))
                break
        return worst

    def _smile_prices(self, method: GridMethod, smile: _SmileRows) -> np.ndarray:
        t, carry, rows = smile
        k = self._log_strike[rows]
        with np.errstate(all="ignore"):
            calls = method._calls_with_default(self._model_at(t), t, carry)
            # By put-call parity, the puts where the strike is below the forward.
            answer = _differences(
                self.problem.contract._at_maturity()._payoff,
                lambda at: calls(at) + np.where(k < 0, np.expm1(at), 0),
                k,
            )
            return self._offset[rows] + self._factor[rows] * answer


def _group(rows: np.ndarray, maturity: np.ndarray, carry: np.ndarray) -> list[_SmileRows]:
    """One smile for each distinct pair of maturity and carry."""
    keys, which = np.unique(np.stack([maturity, carry])[:, rows], axis=1, return_inverse=True)
    return [
        _SmileRows(t, b, rows[which.ravel() == at]) for at, (t, b) in enumerate(keys.T.tolist())
    ]


def _differences(
    payoff: Payoff, vanilla: Callable[[Numbers], Numbers], k: np.ndarray
) -> np.ndarray:
    """The payoff's value. A digital is a slope, which the host takes to sixth order."""
    if payoff == Payoff():
        return vanilla(k)
    step, weights = _SLOPE_STEP, _SLOPE_WEIGHTS
    slope = sum(w * (vanilla(k + j * step) - vanilla(k - j * step)) for j, w in weights.items())
    return slope / step - payoff.asset * vanilla(k)


class GridSearch(Generic[Tuned]):
    """Looks for the fewest nodes, and then the shortest range, that meet `tol` on the host."""

    def __init__(
        self, kind: type[Tuned], trials: Trials, tol: float, settings: dict[str, Any]
    ) -> None:
        self.kind, self.trials, self.tol = kind, trials, tol
        self.settings = kind._suited_to(trials.log_strike) | settings
        self.fixed_range = self.settings.pop(kind._range, None)
        # Building one raises at once for a bad setting.
        self._method(_FIRST_NODES, 1.0 if self.fixed_range is None else self.fixed_range)

    def run(self) -> Tuned:
        """The method on its smallest grid."""
        ample, reach = self._first_success()
        n = self._fewest_nodes(ample, reach, _ROUGHLY)
        if self.fixed_range is None:
            # A shorter range needs fewer nodes, until its own error takes up the tolerance.
            start, trial = reach, _LONGEST * reach
            while (trial := _rounded(_SHORTER * trial)) > start or self._suffices(trial, ample):
                fewer = n // 2 if self.kind._powers_of_two else n - 1 - int(_ROUGHLY * n)
                if self._passes(fewer, trial) and (trial <= start or self._suffices(trial, ample)):
                    n, reach = self._fewest_nodes(fewer, trial, _ROUGHLY), trial
            while self._passes(n, trial := _rounded(_SLIGHTLY_SHORTER * reach)):
                if not self._suffices(trial, ample):
                    break
                reach = trial
        return self._method(self._fewest_nodes(n, reach, _FINELY), reach)

    def _suffices(self, reach: float, ample: int) -> bool:
        """Whether the range passes on a fine grid, where no other error cancels its own."""
        return self._passes(min(max(2 * ample, _AMPLE_NODES), _MOST_NODES), reach)

    def _method(self, n: int, reach: float) -> Tuned:
        return jax.tree.map(float, Variant(self.kind, self.settings).on_grid(n, reach))

    def _passes(self, n: int, reach: float) -> bool:
        if n < self.kind._least_n or (self.fixed_range is None and reach < _RANGES[0]):
            return False
        return self.trials.error(self._method(n, reach), self.tol) <= self.tol

    def _fewest_nodes(self, enough: int, reach: float, share: float) -> int:
        """Step down from a count that passes, and bisect to within this share of the least."""
        if self.kind._powers_of_two:
            while self._passes(enough // 2, reach):
                enough //= 2
            return enough
        stride = 1 + enough // 32
        while self._passes(too_few := enough - stride, reach):
            enough, stride = too_few, 2 * stride
        while enough - too_few > max(1, share * enough):
            middle = (enough + too_few) // 2
            too_few, enough = (too_few, middle) if self._passes(middle, reach) else (middle, enough)
        return enough

    def _best_range(self, n: int, start: float) -> tuple[float, float]:
        """The least error with n nodes, and its range, given the best range for half as many."""
        if self.fixed_range is not None:
            return self.trials.error(self._method(n, self.fixed_range)), self.fixed_range
        best = (math.inf, start)

        def consider(ranges: list[float]) -> None:
            nonlocal best
            for reach in map(_rounded, ranges):
                best = min(best, (self.trials.error(self._method(n, reach), best[0]), reach))

        consider([start * factor for factor in _ON_DOUBLING])
        if n in _SWEPT_NODES:
            consider(_RANGES)
        for factor in _REFINEMENTS if n <= _SWEPT_NODES[-1] else _REFINEMENTS[:1]:
            consider([best[1] * factor, best[1] / factor])
        return best

    def _first_success(self) -> tuple[int, float]:
        """Double n until some range passes, or the error falls too slowly ever to."""
        errors: list[float] = []
        n, reach = _FIRST_NODES, 1.0
        while True:
            error, reach = self._best_range(n, reach)
            errors.append(error)
            if error <= self.tol and (n == _MOST_NODES or self._is_no_fluke(n, reach)):
                return n, reach
            if n == _MOST_NODES or (n >= _HOPELESS_FROM and self._is_hopeless(errors, n)):
                raise self._failure(n, reach, error)
            n *= 2

    def _is_no_fluke(self, n: int, reach: float) -> bool:
        """Errors change sign as the range grows, so a lone success may be luck."""
        if self.fixed_range is not None:
            return True
        nearby = (self._passes(n, reach * factor) for factor in _NEIGHBOURS)
        return all(nearby) and self._suffices(reach, n)

    def _is_hopeless(self, errors: list[float], n: int) -> bool:
        """Whether three times the recent pace would still fall short."""
        pace = min(errors[-1] / max(errors[-4], 1e-300), 1.0)
        return not errors[-1] * pace ** math.log2(_MOST_NODES / n) <= self.tol

    def _failure(self, n: int, reach: float, error: float) -> OutOfReach:
        method = self._method(n, reach)
        if math.isinf(error):
            price(*self.trials.problem, method)  # It names a setting that does not suit the model.
        return OutOfReach(
            f"tol = {self.tol:g} is out of reach for {self.kind.__name__} within {_MOST_NODES:,} "
            f"nodes: the error is still {error:.2g} at n = {n} and {self.kind._range} = {reach:g}. "
            "Ask for less, or use Auto"
        )


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def smallest(kind: type[Tuned], trials: Trials, tol: float, settings: dict[str, Any]) -> Tuned:
    """Search on the host, and confirm the answer with the compiled method."""
    target = tol
    for _ in range(3):
        method = GridSearch(kind, trials, target, settings).run()
        prices = np.asarray(price(*trials.problem, method))
        if (error := trials.error_of(prices)) <= tol:
            return method
        # Aim lower by what separates the two, which is the compiled method's rounding.
        target -= min(2 * abs(prices - trials.prices(method)).max(), 0.8 * target)
    raise OutOfReach(
        f"tol = {tol:g} is out of reach for {kind.__name__}: rounding leaves an error of "
        f"{error:.2g}. Ask for less"
    )


def tune(
    method: type[Tuned],
    model: Model,
    market: Market,
    contract: Contract,
    tol: float,
    **settings: Any,
) -> Tuned:
    """The method with the smallest `n` and range that price these contracts within `tol`.

    `method` is a class, such as `COS`. `tol` is absolute, in price units, and measured
    against `Auto`. `settings` go to the constructor, such as `alpha=1.0`; give `limit` or
    `width` to search for `n` alone. `n` is a power of two for `FFT` and
    `StrikeAdjustedFFT`. The grid has no margin for other parameters or contracts. It raises
    ValueError if 2^20 nodes are not enough.
    """
    if not (isinstance(method, type) and issubclass(method, GridMethod)):
        raise TypeError(f"method must be a class with a grid, such as COS, not {method!r:.80}")
    if "n" in settings:
        raise TypeError("tune chooses n, so it cannot be given")
    tol = positive_number("tol", tol)
    trials = Trials.against_auto(model, market, contract, tol)
    return smallest(method, trials, float(tol), settings)
