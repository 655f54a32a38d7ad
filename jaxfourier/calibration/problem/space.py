"""A model's numbers as one named vector, and the coordinates in which it is searched.

A value is origin + scale * sinh(x). Far from the origin x is a logarithm, which
straightens valleys such as kappa theta = constant. Near it x is linear, so that a bound
lies a finite way off and can be reached exactly.
"""

import dataclasses
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...core.arrays import EitherArray, namespace
from ...core.validation import FINITE, Numbers, as_floats, unknown_name
from ...kernels.elementary import precision
from ...models.base import Model, Parameter, parameters
from ...runtime.layout import is_number

Fixed: TypeAlias = Mapping[str, Numbers] | Iterable[str] | None
Bounds: TypeAlias = Mapping[str, tuple[float | None, float | None]] | None

# An open end is searched to this many times the typical distance from the origin.
_HORIZON = 1000.0
_GUESSED_HORIZON = 30  # And this many times further, if the typical range is only a guess.
# Formulas are singular at an excluded end, so the search keeps this many scales off it.
_INSET = 3e-4
_ROUNDING = 64  # In units of precision: a coordinate that near a limit is on it.
# Where starts are drawn if no typical range is declared:
_HALF_WIDTH = 0.4  # between two ends, within this share of their distance from the middle;
_AROUND_VALUE = 3  # else within this factor of the value's distance from the origin;
_WITHOUT_VALUE = 0.02, 0.95  # or else at these distances from it.
_LEAST_GUESSED_SCALE = 0.1


class Entry(NamedTuple):
    """One number of a model. Its value is NaN if only the class is known."""

    name: str
    declared: Parameter
    value: float


class Box(NamedTuple):
    """The coordinates, and the limits of the values. A fixed value has equal limits."""

    origin: EitherArray
    scale: EitherArray
    lower: EitherArray
    upper: EitherArray

    @property
    def ends(self) -> tuple[EitherArray, EitherArray]:
        """The limits as coordinates."""
        arcsinh = namespace(self.origin).arcsinh
        low, high = (arcsinh((end - self.origin) / self.scale) for end in (self.lower, self.upper))
        return low, high

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """The point for these values, moved inside the limits."""
        return np.clip(np.arcsinh((values - self.origin) / self.scale), *self.ends)

    def on_host(self, point: EitherArray) -> np.ndarray:
        """`values` in NumPy, in double precision."""
        return self._onto_limits(
            point, self.origin + self.scale * np.sinh(np.asarray(point, float))
        )

    def values(self, point: EitherArray) -> Array:
        """The values at a point: exactly the limit on a limit, and with no slope if fixed."""
        values = self.origin + self.scale * jnp.sinh(point)
        exact = self._onto_limits(point, values)
        slope = jnp.where(self.lower < self.upper, values - lax.stop_gradient(values), 0)
        return lax.stop_gradient(exact) + slope

    def _onto_limits(self, point: EitherArray, values: EitherArray) -> Numbers:
        xp, (first, last), rounding = namespace(values), self.ends, _ROUNDING * precision().eps
        exact = xp.where(point <= first + rounding, self.lower, values)
        return xp.where(point >= last - rounding, self.upper, exact)


@dataclass(frozen=True)
class Space:
    """A model's numbers, with their coordinates, limits and typical ranges."""

    entries: list[Entry]
    box: Box
    typical: np.ndarray  # (2, entries)
    is_horizon: np.ndarray  # (2, entries): the limit is neither the model's nor the caller's.

    @property
    def names(self) -> list[str]:
        """As attributes of the model: `kappa`, or `factors[1].kappa` in a `Sum`."""
        return [entry.name for entry in self.entries]

    @property
    def free(self) -> np.ndarray:
        """Which entries are fitted."""
        return np.less(self.box.lower, self.box.upper)


class _Axis(NamedTuple):
    """One entry's part of a `Space`."""

    origin: float
    scale: float
    limits: tuple[float, float]
    typical: tuple[float, float]
    is_horizon: tuple[bool, bool]


def entries_of(model: Model | type[Model]) -> list[Entry]:
    """The numbers of a model in the order of its leaves, or the fields of a class."""
    if not isinstance(model, type):
        return list(_walk(model, ""))
    defaults: dict[str, Numbers] = {
        field.name: field.default for field in dataclasses.fields(model)
    }
    return [
        Entry(name, declared, defaults[name] if type(defaults[name]) in (int, float) else math.nan)
        for name, declared in parameters(model).items()
    ]


def _walk(model: Model, prefix: str) -> Iterator[Entry]:
    for field, declared in parameters(type(model)).items():
        if type(content := vars(model)[field]) is float:
            yield Entry(prefix + field, declared, content)
            continue
        for path, leaf in jax.tree.leaves_with_path(content, lambda node: isinstance(node, Model)):
            name = prefix + field + jax.tree_util.keystr(path)
            if isinstance(leaf, Model):
                yield from _walk(leaf, name + ".")
            elif is_number(leaf):
                for index, value in np.ndenumerate(as_floats(name, leaf)):
                    yield Entry(name + (str(list(index)) if index else ""), declared, float(value))


def make_space(model: Model | type[Model], fixed: Fixed, bounds: Bounds) -> Space:
    """Check the caller's restrictions, and lay out the search."""
    entries = entries_of(model)
    if not entries:
        raise ValueError("the model has no parameters to fit")
    held = _held(entries, fixed)
    if not isinstance(bounds, Mapping | None):
        raise ValueError(f"bounds must map names to (low, high), not be {bounds!r:.60}")
    asked = {
        index: _pair(name, pair)
        for name, pair in (bounds or {}).items()
        for index in _find(entries, name)
    }
    axes = [
        _lay_out(entry, held.get(index), asked.get(index, (-math.inf, math.inf)))
        for index, entry in enumerate(entries)
    ]
    origin, scale, limits, typical, is_horizon = (np.array(x).T for x in zip(*axes, strict=True))
    return Space(entries, Box(origin, scale, *limits), typical, is_horizon)


def _find(entries: list[Entry], name: str) -> list[int]:
    """The entry or whole array with this name, or the only one in a `Sum` whose name ends so."""
    places: dict[str, list[int]] = {}
    for index, entry in enumerate(entries):
        for full in {entry.name, re.sub(r"\[[\d, ]+\]$", "", entry.name)}:
            places.setdefault(full, []).append(index)
    matches = [name] if name in places else [full for full in places if full.endswith(f".{name}")]
    if len(matches) > 1:
        raise ValueError(f"{name!r} could be {' or '.join(matches)}. Give the full name")
    if not matches:
        raise ValueError(unknown_name("parameter", str(name), (entry.name for entry in entries)))
    return places[matches[0]]


def _held(entries: list[Entry], fixed: Fixed) -> dict[int, float]:
    """The value of each entry that is not fitted, by position. Break points never are."""
    if not isinstance(fixed, Iterable | None):
        raise ValueError(f"fixed must map names to values, or list names, not be {fixed!r:.60}")
    held = {at: x.value for at, x in enumerate(entries) if x.declared.holds == "break points"}
    for name in [fixed] if isinstance(fixed, str) else () if fixed is None else fixed:
        places = _find(entries, name)
        values = [entries[index].value for index in places]
        if isinstance(fixed, Mapping):
            is_array = entries[places[0]].name.endswith("]") and not name.endswith("]")
            values = _numbers(f"fixed {name}", fixed[name], len(places) if is_array else None)
        elif np.isnan(values).any():
            raise ValueError(f"a class has no {name} to keep. Write fixed={{{name!r}: value}}")
        for index, value in zip(places, values, strict=True):
            held[index] = value
            entries[index].declared.domain.check(f"fixed {name}", value)
    return held


def _numbers(name: str, value: Numbers, count: int | None) -> list[float]:
    """For an array of `count` entries, one number stands for them all."""
    converted = as_floats(name, value)
    if count is None or not np.ndim(converted):
        return [_number(name, value)] * (count or 1)
    if np.size(converted) != count:
        raise ValueError(f"{name} has {np.size(converted)} values, but needs one, or all {count}")
    return np.ravel(converted).tolist()


def _number(name: str, value: Numbers) -> float:
    converted = as_floats(name, value)
    if np.ndim(converted) or math.isnan(converted):
        raise ValueError(f"{name} = {value!r:.60} is not valid: it must be one number")
    return float(converted)


def _pair(name: str, pair: tuple[float | None, float | None]) -> tuple[float, float]:
    try:
        low, high = pair
    except (TypeError, ValueError):
        raise ValueError(f"the bounds of {name} must be (low, high), not {pair!r:.60}") from None
    low = -math.inf if low is None else _number(f"the lower bound of {name}", low)
    high = math.inf if high is None else _number(f"the upper bound of {name}", high)
    if low > high or low == math.inf or high == -math.inf:
        raise ValueError(f"the bounds of {name}, ({low:g}, {high:g}), hold no number")
    return low, high


def _coordinates(entry: Entry) -> tuple[float, float, tuple[float, float]]:
    """An entry's origin and scale, and where its starts are drawn."""
    domain, typical, _ = entry.declared
    ends = [end for end in (domain.minimum, domain.maximum) if math.isfinite(end)]
    if len(ends) == 2:
        middle, width = sum(ends) / 2, ends[1] - ends[0]
        guess = middle - _HALF_WIDTH * width, middle + _HALF_WIDTH * width
        return middle, width / 4 or 1.0, typical or guess
    origin = ends[0] if ends else 0.0
    if typical is None:
        offset = entry.value - origin
        around = offset / _AROUND_VALUE, offset * _AROUND_VALUE
        shares = _WITHOUT_VALUE if math.isnan(offset) or offset == 0 else around
        side = -1 if ends == [domain.maximum] and shares[0] > 0 else 1
        first, second = sorted(origin + side * share for share in shares)
        typical = first, second
    near, far = sorted(abs(end - origin) for end in typical)
    one_sided = (typical[0] - origin) * (typical[1] - origin) > 0
    if ends and one_sided:
        return origin, near / 2, typical
    return (
        origin,
        max(far / 2, 0.0 if entry.declared.typical else _LEAST_GUESSED_SCALE) or 1.0,
        typical,
    )


def _lay_out(entry: Entry, held: float | None, asked: tuple[float, float]) -> _Axis:
    """Limit an entry by the caller's value or bounds, its own domain, or else the horizon."""
    domain = entry.declared.domain
    if entry.declared.typical is not None:
        for end in entry.declared.typical:
            FINITE.check(f"the typical range of {entry.name}", end)
    origin, scale, typical = _coordinates(entry)
    if held is not None and not asked[0] <= held <= asked[1]:
        raise ValueError(f"{entry.name} is fixed at {held:g}, outside its bounds {asked}")
    lower, upper = asked if held is None else (held, held)

    inset = _INSET * scale * domain.strict
    if domain.contains(entry.value):
        inset = min(inset, entry.value - domain.minimum, domain.maximum - entry.value)
    if lower <= domain.minimum:
        lower = domain.minimum + inset
    if upper >= domain.maximum:
        upper = domain.maximum - inset
    if lower > upper:
        raise ValueError(f"the bounds of {entry.name}, {asked}, are not valid: it must be {domain}")

    reach = _HORIZON * max(scale, *(abs(end - origin) for end in typical))
    reach *= 1 if entry.declared.typical else _GUESSED_HORIZON
    start = origin if math.isnan(entry.value) else entry.value
    open_below, open_above = lower == -math.inf, upper == math.inf
    lower = min(start, upper, origin) - reach if open_below else lower
    upper = max(start, lower, origin) + reach if open_above else upper
    return _Axis(origin, scale, (lower, upper), typical, (open_below, open_above))
