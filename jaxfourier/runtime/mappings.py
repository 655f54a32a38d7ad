"""Keeps a process that compiles many programs within Linux's limit on memory mappings.

XLA takes three for each kernel, and a program for contracts with dates has up to 1,500 kernels.
At the limit, usually 65,530, the process would abort.
"""

import contextlib
import gc
from collections.abc import Callable
from pathlib import Path

import jax

_SPARE = 20_000  # For the largest program, a second derivative under a variance.
_holders: list[Callable[[], None]] = []


def holds_programs(release: Callable[[], None]) -> None:
    """Register a function that empties a cache of compiled programs."""
    _holders.append(release)


def _is_crowded() -> bool:
    with contextlib.suppress(OSError, ValueError):
        limit = int(Path("/proc/sys/vm/max_map_count").read_text("ascii"))
        return Path("/proc/self/maps").read_bytes().count(b"\n") > max(limit - _SPARE, limit / 2)
    return False


def free_if_scarce() -> None:
    """Before a compile, forget all programs if few mappings are left. They come back as needed."""
    if _is_crowded():
        for release in _holders:
            release()
        jax.clear_caches()
        gc.collect()
