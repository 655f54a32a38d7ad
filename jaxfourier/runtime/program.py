"""A function of one vector of floats, compiled once and remembered between processes."""

import contextlib
import functools
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from ..core.devices import CORES, on_accelerator
from . import keys, mappings, store
from .dispatch import working_dtype
from .shortcuts import inline_cpu

# XLA holds back the widest vectors by default. They halve the time of our polynomials.
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
# The class was replaced by this function between the oldest JAX that is supported and the newest.
_sharding_on = (
    getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding
)
_PATIENCE = 1.5  # Seconds of compiling that need no explanation.

_MAIN_THREAD = threading.main_thread().ident
_compiling = threading.RLock()
_has_explained = threading.Event()
_from_jax_cache = threading.Event()


class Program:
    """Wraps `function(static, numbers) -> array or tuple`, where `static` is hashable.

    Everything travels in one vector, since each array handed to compiled code costs
    microseconds, and its length may depend on `static` alone.
    """

    def __init__(self, function: Callable[[Any, Array], Any]) -> None:
        self._function = function
        self._ready: dict[Hashable, Any] = {}
        mappings.holds_programs(self._ready.clear)

    def bind(self, static: Hashable, size: int) -> Callable[[np.ndarray], Any]:
        """The function that runs it on `size` numbers, and waits for the result."""
        key = (static, working_dtype(), jax.config.jax_default_device)
        if (compiled := self._ready.get(key)) is None:
            with _compiling:
                if (compiled := self._ready.get(key)) is None:
                    mappings.make_room()
                    like = jax.ShapeDtypeStruct((size,), working_dtype())
                    compiled = self._ready[key] = self._load_or_compile(static, like)
        return functools.partial(_run, compiled)

    def __call__(self, static: Hashable, numbers: np.ndarray) -> Any:
        """Run it, and wait for the result."""
        return self.bind(static, len(numbers))(numbers)

    def _load_or_compile(self, static: Hashable, like: jax.ShapeDtypeStruct) -> Any:
        (device,) = jax.device_put(0.0).devices()
        # A user's formula may hold callbacks or arrays, which belong to JAX's own device.
        if device.platform == "cpu" and keys.is_ours(static) and (inline := inline_cpu()):
            device = inline
            like = jax.ShapeDtypeStruct(like.shape, like.dtype, sharding=_sharding_on(device))
        name = f"{self._function.__module__}.{self._function.__qualname__}"
        description = (static, like.shape, like.dtype.name, on_accelerator())
        key = keys.by_source(name, description, device)
        if key is not None and (compiled := store.load(key, device)) is not None:
            return compiled
        with _explaining_the_wait():
            traced = jax.jit(lambda numbers: self._function(static, numbers)).trace(like)
            lowered = traced.lower()
            if key is None:
                with contextlib.suppress(Exception):  # Without a key, nothing is stored.
                    key = keys.by_text(traced.jaxpr, lowered, device)
                if key is not None and (compiled := store.load(key, device)) is not None:
                    return compiled
            _from_jax_cache.clear()
            compiled = lowered.compile(_CPU_OPTIONS if device.platform == "cpu" else None)
        # XLA writes out a program that it has itself loaded without that program's code.
        if key is not None and not _from_jax_cache.is_set():
            store.save(key, compiled)
        return compiled


def _run(compiled: Any, numbers: np.ndarray) -> Any:
    results = compiled(numbers)
    if type(results) is tuple:
        return tuple(map(np.asarray, results))
    if not results.is_ready() and CORES > 1 and threading.get_ident() == _MAIN_THREAD:
        # A sleeping thread takes as long to wake as a smile takes to price, so poll.
        deadline = time.perf_counter() + 1e-3
        while not results.is_ready() and time.perf_counter() < deadline:
            pass
    return np.asarray(results)


def _note_cache_hit(event: str, **_: Any) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _from_jax_cache.set()


jax.monitoring.register_event_listener(_note_cache_hit)


@contextlib.contextmanager
def _explaining_the_wait() -> Iterator[None]:
    def explain() -> None:
        with contextlib.suppress(AttributeError, OSError, ValueError):
            if sys.stderr.isatty() and not _has_explained.is_set():
                _has_explained.set()
                later = "Later runs reuse it" if store.folder() else "It is not being stored"
                message = f"jaxfourier is compiling for a few seconds. {later}."
                # From the margin, in case a progress bar holds the line.
                print(f"\r{message:79}", file=sys.stderr, flush=True)

    timer = threading.Timer(_PATIENCE, explain)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
