"""What a stored program is filed under. A stale one would give a wrong price.

A program made only of this package's code, as its files have it, is known by those files and its
arguments, so a later process need not even trace it. Any other is known by all that it computes.
"""

import contextlib
import dataclasses
import functools
import hashlib
import os
import platform
import sys
from pathlib import Path

import equinox as eqx
import jax
import jaxlib
import numpy as np

from ..core import LOADED_AT, patches
from .fingerprint import is_built_in, node_classes
from .layout import Layout

_PACKAGE = Path(__file__).parents[1]
_SETTINGS = ("x64", "precision", "default_dtype", "optimization", "simplified", "partition", "prng")
_PLAIN = (bool, int, float, str, type(None))


def is_ours(static: object) -> bool:
    """Whether a program's static argument brings in no code but this package's."""
    if isinstance(static, Layout):
        kinds = set(node_classes(static.structure)) - {tuple, list, type(None)}
        return all(map(is_built_in, kinds)) and is_ours(static.constants) and not static.fingerprint
    if dataclasses.is_dataclass(static) and is_built_in(type(static)):
        static = tuple(vars(static).values())
    return all(map(is_ours, static)) if isinstance(static, tuple) else type(static) in _PLAIN


def by_source(description: object, device: jax.Device) -> str | None:
    """The key of one of our own programs, unless the code that runs may not be that on disk."""
    if not patches.is_as_written() or (source := _source_digest()) is None:
        return None
    return _digest(source, description, _environment(device))


def by_content(transcript: object, device: jax.Device) -> str:
    """The key of a program whose `repr` says all that it computes."""
    return _digest(transcript, _environment(device))


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _source_digest() -> str | None:
    """None if a file has changed since the import: the code that runs may be the older one."""
    try:
        paths = sorted(_PACKAGE.rglob("*.py"))
        if not paths or any(path.stat().st_ctime >= LOADED_AT for path in paths):
            return None
        return _digest(*(hashlib.sha256(path.read_bytes()).digest() for path in paths))
    except OSError:
        return None


def _environment(device: jax.Device) -> list[object]:
    """Everything else that decides what the compiler makes."""
    return [
        [sys.version, *(module.__version__ for module in (jax, jaxlib, eqx, np))],
        [_processor(), device.id, device.device_kind, device.client.platform_version],
        sorted(item for item in jax.config.values.items() if any(s in item[0] for s in _SETTINGS)),
        os.environ.get("XLA_FLAGS"),
    ]


@functools.cache
def _processor() -> list[str]:
    """The instruction set or, where the system does not list it, the machine's name."""
    features = ""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return [platform.system(), platform.machine(), features or platform.node()]
