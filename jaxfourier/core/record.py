"""The base of the library's immutable pytrees."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import equinox as eqx
import jax
import numpy as np

from .patches import note_assignment

_Class = TypeVar("_Class", bound=type)
if TYPE_CHECKING:
    from equinox._module._module import _ModuleMeta
else:
    _ModuleMeta = type(eqx.Module)

_fillers: dict[type, tuple[Callable[..., object], list[Callable[[object], None]]]] = {}


class _RecordType(_ModuleMeta):
    def __setattr__(cls, name: str, value: object) -> None:
        super().__setattr__(name, value)
        note_assignment()

    def __call__(cls, /, *args: object, **kwargs: object) -> Any:
        if cls in _fillers:
            fill, checks = _fillers[cls]
            record: object = object.__new__(cls)  # type: ignore[arg-type]
            if fill(record, *args, **kwargs) is not NotImplemented:
                for check in checks:
                    check(record)
                return record
        return super().__call__(*args, **kwargs)


def built_quickly(kind: _Class) -> _Class:
    """Skip Equinox's constructor, which takes a quarter of a small pricing. Subclasses keep it.

    The class may have no converters, and an `__init__` of its own must write to `vars(self)`.
    """
    names = dict.fromkeys(field.name for field in dataclasses.fields(kind))

    def assign(record: object, /, *args: object, **kwargs: object) -> object:
        fields = vars(record)
        fields.update(zip(names, args, strict=False), **kwargs)
        if len(args) + len(kwargs) != len(names) or fields.keys() != names.keys():
            return NotImplemented
        return None

    init = kind.__init__  # type: ignore[misc]
    is_generated = init.__code__.co_filename.startswith("<")
    checks = [vars(base).get("__check_init__") for base in kind.__mro__]
    _fillers[kind] = assign if is_generated else init, [check for check in checks if check]
    return kind


class Record(eqx.Module, metaclass=_RecordType):
    """An Equinox module that prints its numbers rather than only their shapes."""

    def __repr__(self) -> str:
        fields = dataclasses.fields(self)
        shown = [f"{field.name}={_show(getattr(self, field.name))}" for field in fields]
        line = f"{type(self).__name__}({', '.join(shown)})"
        if len(line) <= 160 and "\n" not in line:
            return line
        body = "".join("\n    " + item.replace("\n", "\n    ") + "," for item in shown)
        return f"{type(self).__name__}({body}\n)"


class PlainRecord(Record):
    """A record whose attributes are read as any object's are.

    Equinox turns each method that is looked up into a pytree, which takes longer than pricing
    a smile. Only a model's methods are worth passing around in that way.
    """

    __getattribute__ = object.__getattribute__


def _show(value: object) -> str:
    if isinstance(value, np.ndarray | jax.Array) and not isinstance(value, jax.core.Tracer):
        return np.array2string(np.asarray(value), separator=", ", threshold=24)
    return repr(value)
