"""Options as a message names them: keywords in Python, and flags on the command line."""

import contextlib
import shlex
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from types import MappingProxyType
from typing import TypeVar

_T = TypeVar("_T")

_IN_TERMINAL = ContextVar("in_terminal", default=False)
_NAMES: ContextVar[Mapping[str, str]] = ContextVar("names", default=MappingProxyType({}))


@contextlib.contextmanager
def _set(variable: ContextVar[_T], value: _T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def named_as_flags() -> contextlib.AbstractContextManager[None]:
    """Messages that are written within this block name flags."""
    return _set(_IN_TERMINAL, True)


def renamed(names: Mapping[str, str]) -> contextlib.AbstractContextManager[None]:
    """Within this block keywords go by these names, as when one command reads several files."""
    return _set(_NAMES, names)


def keyword(name: str, *values: str | float) -> str:
    """`date_order='dmy'|'mdy'`, or `--date-order dmy|mdy`."""
    name = _NAMES.get().get(name, name)
    quote = shlex.quote if _IN_TERMINAL.get() else repr
    listed = "|".join(quote(v) if isinstance(v, str) else f"{v:.6g}" for v in values)
    if _IN_TERMINAL.get():
        return f"--{name.replace('_', '-')} {listed}".rstrip()
    return f"{name}={listed}"
