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
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...core.arrays import namespace
from ...core.validation import FINITE, as_floats, unknown_name
from ...kernels.elementary import precision
from ...models.base import Model, Parameter, parameters
from ...runtime.layout import is_number

Fixed: TypeAlias = Mapping[str, Any] | Iterable[str] | None
Bounds: TypeAlias = Mapping[str, tuple[float | None, float | None]] | None

# An open end is searched to this many times the typical distance from the origin.
_HORIZON = 1000.0
_INSET = 3e-4


class Entry(NamedTuple):
    """One number of a model. Its value is NaN if only the class is known."""

    name: str
    declared: Parameter
    value: float


class Box(NamedTuple):
    """The coordinates, and the limits of the values. A fixed value has equal limits."""

    origin: Any
    scale: Any
    lower: Any
    upper: Any

    @property
    def ends(self) -> tuple[Any, Any]:
        """The limits as coordinates."""
        arcsinh = namespace(self.origin).arcsinh
        return tuple(arcsinh((end - self.origin) / self.scale) for end in (self.lower, self.upper))

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """The point for these values, moved inside the limits."""
        return np.clip(np.arcsinh((values - self.origin) / self.scale), *self.ends)

    def on_host(self, point: np.ndarray) -> np.ndarray:
        """`values` in NumPy, in double precision."""
        (first, last), rounding = self.ends, 64 * precision().eps
        values = self.origin + self.scale * np.sinh(np.asarray(point, float))
        values = np.where(point <= first + rounding, self.lower, values)
        return np.where(point >= last - rounding, self.upper, values)

    def values(self, point: Array) -> Array:
        """The values at a point: exactly the limit on a limit, and with no slope if fixed."""
        values, (first, last) = self.origin + self.scale * jnp.sinh(point), self.ends
        rounding = 64 * precision().eps
        exact = jnp.where(point <= first + rounding, self.lower, values)
        exact = jnp.where(point >= last - rounding, self.upper, exact)
        slope = jnp.where(self.lower < self.upper, values - lax.stop_gradient(values), 0)
        return lax.stop_gradient(exact) + slope


@dataclass(frozen=True)
class Space:
    """What is being fitted."""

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
        return self.box.lower < self.box.upper


def entries_of(model: Model | type[Model]) -> list[Entry]:
    """The numbers of a model in the order of its leaves, or the fields of a class."""
    if not isinstance(model, type):
        return list(_walk(model, ""))
    defaults: dict[str, Any] = {field.name: field.default for field in dataclasses.fields(model)}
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
    rows = [
        _lay_out(entry, held.get(index), asked.get(index, (-math.inf, math.inf)))
        for index, entry in enumerate(entries)
    ]
    table = np.array(rows).T
    return Space(entries, Box(*table[:4]), table[4:6], table[6:].astype(bool))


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
    """Break points are never fitted."""
    if not isinstance(fixed, Iterable | None):
        raise ValueError(f"fixed must map names to values, or list names, not be {fixed!r:.60}")
    held = {at: x.value for at, x in enumerate(entries) if x.declared.holds == "break points"}
    for name in [fixed] if isinstance(fixed, str) else () if fixed is None else fixed:
        places = _find(entries, name)
        values: Any = [entries[index].value for index in places]
        if isinstance(fixed, Mapping):
            is_array = entries[places[0]].name.endswith("]") and not name.endswith("]")
            values = _numbers(f"fixed {name}", fixed[name], len(places) if is_array else None)
        elif np.isnan(values).any():
            raise ValueError(f"a class has no {name} to keep. Write fixed={{{name!r}: value}}")
        for index, value in zip(places, values, strict=True):
            held[index] = value
            entries[index].declared.domain.check(f"fixed {name}", value)
    return held


def _numbers(name: str, value: Any, count: int | None) -> list[float]:
    """For an array of `count` entries, one number stands for them all."""
    converted = as_floats(name, value)
    if count is None or not np.ndim(converted):
        return [_number(name, value)] * (count or 1)
    if np.size(converted) != count:
        raise ValueError(f"{name} has {np.size(converted)} values, but needs one, or all {count}")
    return np.ravel(converted).tolist()


def _number(name: str, value: Any) -> float:
    converted = as_floats(name, value)
    if np.ndim(converted) or math.isnan(converted):
        raise ValueError(f"{name} = {value!r:.60} is not valid: it must be one number")
    return float(converted)


def _pair(name: str, pair: Any) -> tuple[float, float]:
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
        return middle, width / 4 or 1.0, typical or (middle - 0.4 * width, middle + 0.4 * width)
    origin = ends[0] if ends else 0.0
    if typical is None:
        offset = entry.value - origin
        shares = (0.02, 0.95) if math.isnan(offset) or offset == 0 else (offset / 3, offset * 3)
        side = -1 if ends == [domain.maximum] and shares[0] > 0 else 1
        first, second = sorted(origin + side * share for share in shares)
        typical = first, second
    near, far = sorted(abs(end - origin) for end in typical)
    one_sided = (typical[0] - origin) * (typical[1] - origin) > 0
    if ends and one_sided:
        return origin, near / 2, typical
    return origin, max(far / 2, 0.0 if entry.declared.typical else 0.1) or 1.0, typical


def _lay_out(entry: Entry, held: float | None, asked: tuple[float, float]) -> list[float]:
    """A row of origin, scale, limits, typical range, and whether each limit is a horizon."""
    domain = entry.declared.domain
    if entry.declared.typical is not None:
        for end in entry.declared.typical:
            FINITE.check(f"the typical range of {entry.name}", end)
    origin, scale, typical = _coordinates(entry)
    if held is not None and not asked[0] <= held <= asked[1]:
        raise ValueError(f"{entry.name} is fixed at {held:g}, outside its bounds {asked}")
    lower, upper = asked if held is None else (held, held)

    # Formulas are singular at an excluded end, so the search keeps a little way off.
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
    reach *= 1 if entry.declared.typical else 30  # The range was only a guess.
    start = origin if math.isnan(entry.value) else entry.value
    open_below, open_above = lower == -math.inf, upper == math.inf
    lower = min(start, upper, origin) - reach if open_below else lower
    upper = max(start, lower, origin) + reach if open_above else upper
    return [origin, scale, lower, upper, *typical, open_below, open_above]
