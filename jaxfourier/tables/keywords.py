"""A reader's keywords as messages name them, where one command reads several files."""

import contextlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from types import MappingProxyType

from ..core import keywords

_NAMES: ContextVar[Mapping[str, str]] = ContextVar("names", default=MappingProxyType({}))


@contextlib.contextmanager
def renamed(names: Mapping[str, str]) -> Iterator[None]:
    """Messages that are written within this block call these keywords by other names."""
    token = _NAMES.set(names)
    try:
        yield
    finally:
        _NAMES.reset(token)


def keyword(name: str, *values: str | float) -> str:
    """`core.keywords.keyword`, under the name that the user knows."""
    return keywords.keyword(_NAMES.get().get(name, name), *values)
