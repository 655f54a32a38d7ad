"""The verb `calibrate`."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any, Literal, overload

import jax
import numpy as np

from ..core.validation import POSITIVE, Numbers, as_flags, is_traced, unknown_name
from ..market import Market
from ..models.base import Model
from ..pricing.diagnosis import raise_for_bad_input
from ..quotes import Quotes
from ..runtime.program import LARGE
from ..runtime.progress import hidden, stage
from .problem.objective import LOSSES, Options, pricer
from .problem.pieces import has_pieces
from .problem.space import Bounds, Fixed, Space
from .problem.target import Target, make_target
from .report.findings import NO_START, report
from .report.result import Calibration
from .search.multistart import run, search
from .search.starts import Starts, check_class, choose_starts

_DEFAULT_STARTS = 8
_SMALL_SEARCH = 40  # Starts times parameters. More take longer to interpret than to compile.


@overload
def calibrate(model: Model | type[Model], quotes: Quotes, **options: Any) -> Calibration: ...
@overload
def calibrate(
    model: Model | type[Model], quotes: Sequence[Quotes], **options: Any
) -> list[Calibration]: ...
def calibrate(  # type: ignore[misc]
    model: Model | type[Model],
    quotes: Quotes | Sequence[Quotes],
    *,
    fixed: Fixed = None,
    bounds: Bounds = None,
    weights: Literal["bid-ask", "vega"] | Numbers | None = None,
    errors: Literal["vol", "price"] = "vol",
    loss: Literal["squared", "huber", "cauchy"] = "squared",
    loss_scale: float = 1.0,
    starts: int | None = None,
    max_steps: int = 200,
    progress: Callable[[int, int], object] | None = None,
    feller: bool = False,
) -> Calibration | list[Calibration]:
    """Fit a model to quotes, by default with unweighted least squares in implied vol.

    Args:
        model: A model to start from, or a class, for which starts are found. A class with
            pieces takes its break points from the expiries, unless `fixed` has `times`.
        quotes: One `Quotes`, or a list of them, which gives a list of results.
        fixed: Values to hold, as `{"kappa": 2.0}`, or the names of the start's values to keep.
            A parameter of a `Sum` is named like `factors[1].sigma`. The name of an array
            stands for all its entries, here and in `bounds`.
        bounds: Limits, as `{"rho": (-0.9, 0.0)}`, with None for an open end. They add to the
            model's own, and a start outside them is moved inside.
        weights: What multiplies each squared error: an array in the order of the quotes (a
            list of arrays for a list of quotes), or "bid-ask" for 1 / spread^2. With "vega", each
            vol error is multiplied by its vega over the largest of its expiry, which keeps far
            wings from spoiling the fit at the money.
        errors: Whether to compare implied vols or prices.
        loss: "huber" grows linearly and "cauchy" logarithmically beyond `loss_scale`.
        loss_scale: In vol points, for a quote of average weight and vega.
        starts: How many to search from, keeping the best. The default is 1 for a model, and
            8 for a class. A model is itself the first.
        max_steps: The most evaluations of the prices and their Jacobian in one solve.
        progress: Called as `progress(done, total)` before the first solve and between solves.
        feller: Whether to keep 2 kappa theta >= sigma^2 in every square-root process.

    A poor or doubtful fit does not raise: see the result's `status` and `notes`. Bad input
    raises ValueError. Under jit, vmap or grad, use the result's `refit`.
    """
    if any(map(is_traced, jax.tree.leaves((model, fixed, bounds, weights, loss_scale)))):
        raise ValueError(
            "calibrate cannot run under jit, vmap or grad. Call it once outside, and then use "
            "fit.refit(implied_vol), which is a JAX function. It also takes a list of Quotes"
        )
    _check_model(model)
    if np.ndim(feller := as_flags("feller", feller)):
        raise ValueError("feller must be True or False, not an array")
    targets = _targets(quotes, weights, _options(errors, loss, loss_scale))
    default_starts = _DEFAULT_STARTS if isinstance(model, type) else 1
    starts = default_starts if starts is None else _count("starts", starts)
    max_steps = _count("max_steps", max_steps)
    if not (progress is None or callable(progress)):
        raise ValueError(f"progress must be a function of (done, total), not {progress!r:.60}")

    chosen: list[Starts] = []
    for target in targets:
        # Only break points depend on the quotes.
        if not chosen or (isinstance(model, type) and has_pieces(model)):
            own = choose_starts(model, target.quotes.maturity, fixed, bounds, starts, bool(feller))
        _check_selection(target.quotes, own.space)
        chosen.append(own)

    searches = [
        (own.family, search(target, own, max_steps))
        for own, target in zip(chosen, targets, strict=True)
    ]
    # One round prices the candidates, one runs each scout, and one finishes.
    rounds = starts + 2 if any(own.drawn for own in chosen) else 1
    with stage("fitting", rounds * len(searches)) as shown, hidden(progress is not None):
        advance = progress or (lambda done, _: setattr(shown, "done", done))
        outcomes = run(searches, rounds, advance, _is_large(chosen, targets))
    # One hopeless surface must not cost the others: its own result says what happened.
    if outcomes and not any(np.isfinite(outcome.cost) for outcome in outcomes):
        layout = chosen[0].family.layout
        start = layout.build(outcomes[0].details.values)
        raise_for_bad_input(start, Market(1.0), targets[0].quotes.contract, pricer(layout))
        raise ValueError(NO_START)
    fits = [
        report(own.family, own.space, target, outcome, max_steps)
        for own, target, outcome in zip(chosen, targets, outcomes, strict=True)
    ]
    return fits[0] if isinstance(quotes, Quotes) else fits


def _is_large(chosen: list[Starts], targets: list[Target]) -> bool:
    """Whether the search should be compiled at once."""
    searched = sum(own.wanted * own.space.free.sum() for own in chosen)
    quotes = sum(len(target.quotes) for target in targets)
    return searched > _SMALL_SEARCH or quotes >= LARGE


def _check_selection(quotes: Quotes, space: Space) -> None:
    if quotes._selected_from and len(quotes) < space.free.sum():
        raise ValueError(
            f"the selection leaves {len(quotes)}, too few for {space.free.sum()} parameters, "
            f"of the {quotes._selected_from}. Select more, or fix parameters"
        )


def _check_model(model: object) -> None:
    if isinstance(model, type) and issubclass(model, Model):
        check_class(model)
    elif not isinstance(model, Model):
        raise ValueError(f"model must be a model or a class such as Heston, not {model!r:.60}")


def _count(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ValueError(f"{name} = {value!r:.60} is not valid: it must be a whole number >= 1")
    return int(value)


def _options(errors: str, loss: str, loss_scale: float) -> Options:
    for name, choice, choices in (("errors", errors, ("vol", "price")), ("loss", loss, LOSSES)):
        if choice not in choices:
            raise ValueError(unknown_name(name, str(choice), choices))
    scale = POSITIVE.convert("loss_scale", loss_scale)
    if np.ndim(scale):
        raise ValueError("loss_scale must be one number, in vol points")
    return Options(errors == "price", LOSSES.index(loss), scale)


def _targets(quotes: object, weights: str | Numbers | None, options: Options) -> list[Target]:
    if isinstance(quotes, Quotes):
        return [make_target(quotes, weights, options)]
    if not isinstance(quotes, list | tuple) or not all(isinstance(q, Quotes) for q in quotes):
        raise ValueError(
            f"quotes must be Quotes or a list of them, not {quotes!r:.60}. "
            "Use read_quotes for a file"
        )
    if weights is None or isinstance(weights, str):
        weights = [weights] * len(quotes)
    if not hasattr(weights, "__len__") or len(weights) != len(quotes):
        raise ValueError(f"weights must hold one array for each of the {len(quotes)} surfaces")
    targets = []
    for number, pair in enumerate(zip(quotes, weights, strict=True)):
        try:
            targets.append(make_target(*pair, options))
        except ValueError as error:
            raise ValueError(f"quotes[{number}]: {error}") from None
    return targets
