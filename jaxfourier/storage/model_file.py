"""A model and its market as JSON. docs/calibration.md describes the format."""

import dataclasses
import json
import os
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from ..core.catalogue import MODELS, SUM
from ..core.files import write_atomically
from ..core.validation import Numbers, unknown_name
from ..market import Curve, Dividends, Market
from ..models.base import Model, check, parameters
from ..models.sum import Sum

FORMAT = "jaxfourier-model"
VERSION = 1
_MOST_BYTES = 64 * 2**20
_BUILT_IN = {built_in.name: built_in for built_in in (*MODELS, SUM)}


def save_model(path: str | os.PathLike[str], model: Model, market: Market) -> None:
    """Write a model and a market as JSON, from which `load_model` restores every bit.

    The file is replaced whole or not at all. Of a model of your own, it stores the class's
    name and the fields: numbers, arrays and other models, or static text, flags and tuples.
    """
    for name, given, kind in (("model", model, Model), ("market", market, Market)):
        if not isinstance(given, kind):
            raise ValueError(f"{name} must be a {kind.__name__}, not {type(given).__name__}")
    check(model)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "model": _encode(model),
        "market": {name: _encode(value) for name, value in vars(market).items()},
    }
    write_atomically(path, (json.dumps(document, indent=2, allow_nan=False) + "\n").encode())


def load_model(
    path: str | os.PathLike[str], classes: Iterable[type[Model]] = ()
) -> tuple[Model, Market]:
    """Read `(model, market)` from a file that `save_model` or `jaxfourier calibrate` wrote.

    Nothing named in the file is imported or run, so a model of your own loads only if its
    class is among `classes`. A malformed file, or one of a newer format, raises ValueError.
    """
    own: list[type] = [classes] if isinstance(classes, type) else list(classes)
    if not all(isinstance(kind, type) and issubclass(kind, Model) for kind in own):
        raise ValueError(f"classes must be subclasses of Model, not {own!r}")
    with open(path, "rb") as file:
        content = file.read(_MOST_BYTES + 1)
    try:
        document = _parse(content)
        model = _decode_model(document["model"], {kind.__name__: kind for kind in own})
        check(model)
        return model, _decode_market(document["market"])
    except RecursionError:
        raise ValueError(f"{path}: it is nested too deeply to be a model file") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from None


def _encode(value: object) -> object:
    if isinstance(value, Model):
        kind = type(value)
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(kind)}
        # Marked, so that a user's `Heston` never loads as ours.
        origin = {} if kind.__module__.startswith("jaxfourier.") else {"custom": True}
        encoded = {name: _encode(field) for name, field in fields.items()}
        return {"type": kind.__name__, **origin, "parameters": encoded}
    if isinstance(value, Curve | Dividends):
        return {name: _encode(field) for name, field in vars(value).items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return np.asarray(value).tolist()
    if isinstance(value, tuple | list):
        return [_encode(item) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise ValueError(f"a field of type {type(value).__name__} cannot be stored in a model file")


def _parse(content: bytes) -> dict[str, object]:
    if len(content) > _MOST_BYTES:
        raise ValueError(f"it is larger than a model file may be ({_MOST_BYTES >> 20} MB)")
    try:
        document = json.loads(content, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"it is not valid JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'it is not a model file: it lacks "format": "{FORMAT}"')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"its version must be a whole number from 1 up, not {version!r:.40}")
    if version > VERSION:
        raise ValueError(
            f"it has format version {version}, and this release reads up to {VERSION}. "
            "Upgrade jaxfourier"
        )
    return _entries("the file", document, ("model", "market"), others=document)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    entries: dict[str, object] = {}
    for name, value in pairs:
        if name in entries:
            raise ValueError(f"{name!r} is given twice")
        entries[name] = value
    return entries


def _entries(
    what: str, node: object, required: Iterable[str], others: Iterable[str] = ()
) -> dict[str, object]:
    """The JSON object, once it is known to have just the expected names."""
    if not isinstance(node, dict):
        raise ValueError(f"{what} must be a JSON object, not {node!r:.40}")
    allowed = [*required, *others]
    if stray := [name for name in node if name not in allowed]:
        raise ValueError(unknown_name(f"{what} entry", stray[0], allowed))
    if missing := [name for name in required if name not in node]:
        raise ValueError(f"{what} lacks {', '.join(missing)}")
    return node


def _decode_model(node: object, own: Mapping[str, type[Model]]) -> Model:
    entries = _entries("model", node, ("type", "parameters"), others=("custom",))
    name = str(entries["type"])
    is_custom = entries.get("custom")
    if is_custom and name not in own:
        raise ValueError(
            f"{name!r} is not a built-in model. In Python, pass its class to "
            "load_model(path, classes=[...])"
        )
    if not is_custom and name not in _BUILT_IN:
        raise ValueError(unknown_name("model", name, _BUILT_IN))
    kind = own[name] if is_custom else _BUILT_IN[name].load()
    fields = dataclasses.fields(kind)
    stored = _entries(name, entries["parameters"], [field.name for field in fields])
    values: dict[str, Any] = {
        key: _decode_field(key, value, own) if key in parameters(kind) else _as_tuples(value)
        for key, value in stored.items()
    }
    if kind is Sum:
        factors = values["factors"]
        return Sum(*factors) if isinstance(factors, tuple) else Sum(factors)
    return kind(**{field.name: values[field.name] for field in fields if field.init})


def _decode_field(
    name: str, node: object, own: Mapping[str, type[Model]]
) -> Model | tuple[Model, ...] | Numbers:
    if isinstance(node, dict):
        return _decode_model(node, own)
    if isinstance(node, list) and any(isinstance(item, dict) for item in node):
        return tuple(_decode_model(item, own) for item in node)
    return None if node is None and own else _numbers(name, node)


def _as_tuples(node: object) -> object:
    return tuple(map(_as_tuples, node)) if isinstance(node, list) else node


def _numbers(name: str, node: object) -> Numbers:
    entries = np.array(node, dtype=object)
    if not all(type(entry) in (int, float) for entry in entries.ravel()):
        raise ValueError(f"{name} = {node!r:.40} is not valid: it must be real numbers")
    return entries.astype(float) if entries.ndim else float(entries.item())


def _decode_market(node: object) -> Market:
    entries = _entries("market", node, ("spot", "rate", "dividend"))

    def rate(name: str) -> Numbers | Curve | Dividends:
        if not isinstance(stored := entries[name], dict):
            return _numbers(name, stored)
        kind = Dividends if name == "dividend" and "amounts" in stored else Curve
        lists = _entries(name, stored, [field.name for field in dataclasses.fields(kind)])
        return kind(**{key: _numbers(key, value) for key, value in lists.items()})

    return Market(_numbers("spot", entries["spot"]), rate("rate"), rate("dividend"))
