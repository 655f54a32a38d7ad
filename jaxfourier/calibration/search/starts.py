"""Valid models from which to start a search."""

import dataclasses
import inspect
import itertools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from ...engines.fourier.checks import checks_now
from ...engines.fourier.tracing import UntraceableModel, explaining_tracer_errors
from ...models.base import Model, Parameter, check, is_built_in, parameters
from ...models.sum import Sum
from ...runtime.layout import Layout, with_numbers
from ..problem.feller import move_inside
from ..problem.objective import ModelFamily
from ..problem.pieces import has_pieces, structure, template
from ..problem.space import Bounds, Fixed, Space, make_space

_CANDIDATES_PER_START = 3  # Points are drawn and priced, and the best become starts.
_WIDENINGS = 12  # Rounds of drawing, each on wider ranges, until enough points are valid.
_STRATUM = 0.1, 0.9  # The part of its stratum in which a point may lie.
# In the search's coordinates:
_WIDER = 0.5  # what each round adds to either end of a range;
_AFIELD = 3.0  # what every second point adds to a range that was only guessed;
_OFF_BOUND = 0.1  # how far a start is moved off a bound;
_NEARBY = 0.01, 0.02  # and how far each field moves, to test that it can do so alone.
_MORE_STARTS = "with starts=8 to search from other starts too"


class Starts(NamedTuple):
    """What is searched, and from which points."""

    family: ModelFamily
    space: Space
    given: list[np.ndarray]  # The caller's model, if there is one.
    drawn: list[np.ndarray]  # Candidates for the other starts.
    wanted: int  # How many of both to search from.


def choose_starts(
    model: Model | type[Model],
    maturity: np.ndarray,
    fixed: Fixed,
    bounds: Bounds,
    wanted: int,
    feller: bool,
) -> Starts:
    """The starts for quotes of these maturities, within the caller's restrictions."""
    pattern = model
    if isinstance(model, type) and has_pieces(model):
        pattern = template(model, maturity, fixed)
        if isinstance(fixed, Mapping):
            fixed = {name: value for name, value in fixed.items() if name != "times"}
    space = make_space(pattern, fixed, bounds)
    given: list[np.ndarray] = []
    drawn: list[np.ndarray] = []
    if isinstance(model, Model):
        layout, given = Layout.of(model), [_given_start(model, space)]
        _check_independent_fields(model, space, given[0], np.max(maturity))
    if wanted > len(given):
        layout, drawn = draw_starts(pattern, space, _CANDIDATES_PER_START * wanted)
    if feller:
        given, drawn = ([move_inside(layout, space, x) for x in each] for each in (given, drawn))
    return Starts(ModelFamily(layout, feller), space, given, drawn, wanted)


def _given_start(model: Model, space: Space) -> np.ndarray:
    """The caller's model as a point, with fixed values put in and bounds applied."""
    box = space.box
    values = np.clip([entry.value for entry in space.entries], box.lower, box.upper)
    try:
        check(with_numbers(model, values))
    except ValueError as error:
        raise ValueError(f"the start, with fixed values and bounds applied: {error}") from None
    # On a bound such as jump_std = 0 the slope is 0, and a search would never leave it.
    point, (lower, upper) = box.coordinates(values), box.ends
    margin = np.minimum(_OFF_BOUND, (upper - lower) / 2)
    inside = point + margin * (point == lower) - margin * (point == upper)
    try:
        if (inside != point).any():
            check(with_numbers(model, space.box.on_host(inside)))
    except ValueError:
        return point
    return inside


def _check_independent_fields(model: Model, space: Space, point: np.ndarray, t: float) -> None:
    """Raise ValueError if the model is a martingale only while its fields agree with each other."""
    if is_built_in(model):
        return
    lower, upper = space.box.ends
    nudge = np.random.default_rng(0).uniform(*_NEARBY, len(point))
    nearby = point + np.where(upper - point > point - lower, nudge, -nudge)
    layout = Layout.of(model)
    here, there = (checks_now(layout.build(space.box.on_host(at)), t) for at in (point, nearby))
    if here.passed and np.isfinite(there.drift) and not there.is_martingale:
        raise ValueError(
            f"{type(model).__name__} stops being a martingale when its fields move one by one, as "
            "when __init__ stores a drift that it computes from the others. Compute that in "
            "log_cf or in a property, or subclass LevyModel"
        )


def check_class(kind: type[Model]) -> None:
    """Raise ValueError unless the class can be built from numbers alone."""
    if issubclass(kind, Sum):
        raise ValueError(
            "the class Sum does not say what its factors are. Pass a model such as "
            f"Sum(Heston(...), Kou(...)), {_MORE_STARTS}"
        )
    if inspect.isabstract(kind):
        raise ValueError(f"{kind.__name__} is abstract. Pass a model class such as Heston")
    fields = [field.type for field in dataclasses.fields(kind)]
    try:
        inspect.signature(kind.__init__).bind(None, **parameters(kind))
        if any(isinstance(field, type) and issubclass(field, Model) for field in fields):
            raise TypeError("it holds another model")
    except TypeError as error:
        raise ValueError(
            f"{kind.__name__} cannot be built from one number a field ({error}). "
            f"Pass a model, {_MORE_STARTS}"
        ) from None


def draw_starts(
    model: Model | type[Model], space: Space, count: int
) -> tuple[Layout, list[np.ndarray]]:
    """Up to `count` valid points, spread over the typical ranges. They are the same every time."""
    box, generator = space.box, np.random.default_rng(0)
    lower, upper = box.ends
    typical = np.arcsinh((space.typical - box.origin) / box.scale)
    # A range that misses the caller's bounds slides into them, and keeps what width it can.
    width = np.minimum(typical[1] - typical[0], upper - lower)
    corner = np.clip(typical[0], lower, upper - width)
    unknown = np.array([entry.declared.typical is None for entry in space.entries])
    signless = np.flatnonzero([entry.declared == Parameter() for entry in space.entries])
    followers = () if isinstance(model, type) else structure(Layout.of(model)).followers

    built, points, complaint = None, [], None
    for widening in range(_WIDENINGS):
        # A Latin hypercube: each entry has one point in each of `count` strata.
        strata = generator.permuted(np.tile(np.arange(count), (len(corner), 1)), axis=1).T
        shares = (strata + generator.uniform(*_STRATUM, strata.shape)) / count
        for index in followers:  # Pieces start level.
            shares[:, index] = shares[:, index - 1]
        # Where nothing is declared, every second start looks further afield.
        wide = _WIDER * widening + _AFIELD * np.outer(np.arange(count) % 2, unknown)
        first = np.maximum(corner - wide * (widening > 0), lower)
        last = np.minimum(corner + width + wide, upper)
        drawn = first + shares * (last - first)
        # And every third tries one such number with the other sign, the last field first.
        for point, index in zip(drawn[2::3], itertools.cycle(signless[::-1])):
            point[index] = np.clip(-point[index], lower[index], upper[index])
        for point in drawn:
            try:
                built = _build(model, space, space.box.on_host(point))
                points.append(point)
            except ValueError as error:
                complaint = error
        if built is not None and len(points) >= count:
            break
    if built is None:
        raise ValueError(
            f"found no valid start within the fixed values and bounds. For one, {complaint}"
        )
    if isinstance(model, type):
        _check_scalar_fields(built)
    return Layout.of(built), points[:count]


def _check_scalar_fields(model: Model) -> None:
    """A class cannot say that a field is an array; its formula then fails on a number."""
    if type(model).__module__.startswith("jaxfourier."):
        return
    try:
        with explaining_tracer_errors(Layout.of(model)):
            jax.eval_shape(type(model).log_cf, model, np.zeros(2, complex), 1.0)
    except UntraceableModel:
        raise
    except (IndexError, TypeError) as error:
        raise ValueError(
            f"{type(model).__name__}.log_cf fails with one number a field ({error}). "
            f"If a field is an array, pass a model, {_MORE_STARTS}"
        ) from error


def _build(model: Model | type[Model], space: Space, values: np.ndarray) -> Model:
    if not isinstance(model, type):
        built = with_numbers(model, values)
        check(built)
        return built
    return model(**dict(zip(space.names, values.tolist(), strict=True)))
