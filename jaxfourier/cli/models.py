"""A model from --model, --param and --model-file."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import jaxfourier as jf

from ..core import catalogue
from ..core.validation import unknown_name
from ..market import Market
from ..models.base import Model, check, parameters
from ..pricing.diagnosis import refuse_batches
from ..runtime.layout import Layout
from .names import find
from .parsing import named_numbers

_LIST = re.compile(r"([^,=]+)=\s*\[([^\]]*)\]")


def papers_model() -> Model:
    """The paper's Bates case, whose mean jump is -12%."""
    return jf.Bates(0.008836, 3.99, 0.014, 0.27, -0.79, 0.11, math.log(0.88) - 0.15**2 / 2, 0.15)


class ModelKind(NamedTuple):
    """A model's class, and that of its process if it is a clock."""

    model: type[Model]
    process: "ModelKind | None" = None


def kinds_of(name: str) -> list[ModelKind]:
    """The class, or the classes of a sum."""
    return list(map(_kind, name.split("+")))


def _kind(name: str) -> ModelKind:
    outer, colon, inner = name.partition(":")
    model = find("model", outer, catalogue.MODELS)
    spelt = catalogue.spelling(model.__name__)
    if "process" in parameters(model) and not colon:
        raise ValueError(f"--model {spelt} needs a Levy model to run, as in {spelt}:nig")
    if colon and "process" not in parameters(model):
        raise ValueError(f"--model {spelt} takes no model after a colon. For a sum, write a plus")
    return ModelKind(model, _kind(inner) if colon else None)


def values_of(flag: str, texts: Iterable[str] | None) -> dict[str, float]:
    """name=number entries. A list, as in times=[0.5,1], gives times[0] and times[1]."""

    def entries(found: re.Match[str]) -> str:
        numbers = found[2].replace(",", " ").split()
        return ",".join(f"{found[1].strip()}[{at}]={x}" for at, x in enumerate(numbers))

    return named_numbers(flag, [_LIST.sub(entries, text) for text in texts or ()])


def build(kinds: list[ModelKind], values: Mapping[str, float]) -> Model:
    """A model from a value for every parameter. One value can stand for all of an array."""
    given = {name.replace("-", "_") for name in values}

    def times(prefix: str, _: type[Model]) -> np.ndarray:
        ends = (name.rpartition("[")[0] if name.endswith("]") else name for name in given)
        return 1.0 + np.arange(sum(f".{prefix}times".endswith(f".{end}") for end in ends))

    model = _typical(kinds, times)
    found = _in_full(values, names := named_values(model))
    if missing := [name for name in names if name not in found]:
        raise ValueError(f"--model {title(model)} needs --param {'=X,'.join(missing)}=X")
    return changed(model, found)


def typical(kinds: list[ModelKind], maturity: np.ndarray) -> Model:
    """A model in the middle of its parameters' typical ranges, with break points at expiries."""
    from ..calibration.problem.pieces import break_points

    return _typical(kinds, lambda _, kind: break_points(kind, maturity))


def _typical(kinds: list[ModelKind], times: Callable[[str, type[Model]], np.ndarray]) -> Model:
    def middle(kind: ModelKind, prefix: str) -> Model:
        fields: dict[str, float | np.ndarray | Model] = {}
        for name, declared in parameters(kind.model).items():
            if declared.holds == "break points":
                fields[name] = times(prefix, kind.model)
            elif name == "process" and kind.process:
                fields[name] = middle(kind.process, f"{prefix}process.")
            else:
                fields[name] = sum(declared.typical or (0.1, 0.9)) / 2
        return kind.model(**fields)

    if kinds[1:]:
        return jf.Sum(*(middle(kind, f"factors[{at}].") for at, kind in enumerate(kinds)))
    return middle(kinds[0], "")


def load(path: Path, name: str | None) -> tuple[Model, Market]:
    """The file's model and market. --model may only repeat what the file says."""
    model, market = jf.load_model(path)
    try:
        refuse_batches(model)
    except ValueError:
        raise ValueError(f"{path} holds arrays where this command needs single numbers") from None
    if name is not None and kinds_of(name) != kinds_of(title(model)):
        raise ValueError(f"{path} holds a {title(model)} model, not --model {name}. Give only one")
    return model, market


def changed(model: Model, values: Mapping[str, float]) -> Model:
    """The model with some parameters replaced."""
    current = named_values(model)
    current |= _in_full(values, current)
    model = Layout.of(model).build(np.array(list(current.values()), float))
    check(model)
    return model


def named_values(model: Model) -> dict[str, float]:
    """The numbers by name: `kappa`, `variance[0]` in an array, or `factors[1].kappa` in a sum."""
    return {
        jax.tree_util.keystr(path)[1:] + (str(list(index)) if index else ""): float(value)
        for path, leaf in jax.tree.leaves_with_path(model)
        for index, value in np.ndenumerate(leaf)
    }


def title(model: Model) -> str:
    """The model's name, as --model takes it."""
    if isinstance(model, jf.CIRClock):
        return f"cir-clock:{title(model.process)}"
    return (
        "+".join(map(title, model.factors))
        if isinstance(model, jf.Sum)
        else catalogue.spelling(type(model).__name__)
    )


def _in_full(values: Mapping[str, float], known: Iterable[str]) -> dict[str, float]:
    """In a sum, a parameter's own name is enough if only one factor has it.

    An array's name stands for all its entries.
    """
    names, found = list(known), {}
    groups: dict[str, list[str]] = {}
    for entry in names:
        for full in dict.fromkeys([entry, re.sub(r"\[\d+\]$", "", entry)]):
            groups.setdefault(full, []).append(entry)
    for name, value in values.items():
        own = name.replace("-", "_")
        matches = [own] if own in groups else [x for x in groups if x.endswith(f".{own}")]
        if not matches:
            is_extra = any(f".{x}".endswith("." + re.sub(r"\[\d+\]$", "", own)) for x in groups)
            rule = ". An array has one more value than there are times" if is_extra else ""
            raise ValueError(unknown_name("parameter", name, names) + rule)
        if matches[1:]:
            raise ValueError(f"{name!r} could be {' or '.join(matches)}. Give the full name")
        for entry in groups[matches[0]]:
            if entry in found:
                raise ValueError(f"--param gives {entry} twice")
            found[entry] = value
    return found
