"""Compiles a traced function, and turns the result into bytes for the store and back."""

import contextlib
import pickle
import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled, Traced

from ..core.devices import CORES
from ..core.settings import is_debugging, usual_settings
from ..core.validation import Numbers
from . import store
from .threads import compile_aside

# XLA holds back the widest vectors by default. They halve the time of our polynomials.
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
_POLLING = 1e-3  # Seconds. A sleeping thread takes as long to wake as a smile takes to price.
_MAIN_THREAD = threading.main_thread().ident

_from_jax_cache = threading.Event()


def compile_and_store(traced: Traced, device: jax.Device, key: str | None) -> Compiled:
    """With no key, it is not stored."""
    lowered = traced.lower()

    def build() -> Compiled:
        _from_jax_cache.clear()
        compiled = lowered.compile(_CPU_OPTIONS if device.platform == "cpu" else None)
        # XLA writes out a program that it has itself loaded without that program's code.
        if key is not None and not _from_jax_cache.is_set():
            with contextlib.suppress(Exception):  # A callback, for one, cannot be serialised.
                store.save(f"{key}.program", pickle.dumps(serialize_executable.serialize(compiled)))
        return compiled

    return compile_aside(build)


def load(key: str, device: jax.Device) -> Compiled | None:
    """The program that is stored under this key, if there is a sound one."""
    if (content := store.load(f"{key}.program")) is None:
        return None
    with contextlib.suppress(Exception):
        if b"lapack_" in content:
            # JAX binds LAPACK only when it first lowers a call to it.
            jax.jit(jnp.linalg.inv).lower(jax.ShapeDtypeStruct((4, 4), "float32"))
        code, inputs, outputs = pickle.loads(content)
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=device.client, execution_devices=[device]
        )
    return None


def run(compiled: Compiled, numbers: np.ndarray) -> Numbers:
    """The results as NumPy arrays, once they are ready."""
    if is_debugging():
        with usual_settings():
            return run(compiled, numbers)
    results = compiled(numbers)
    if not hasattr(results, "is_ready"):
        return jax.tree.map(np.asarray, results)
    if not results.is_ready() and CORES > 1 and threading.get_ident() == _MAIN_THREAD:
        deadline = time.perf_counter() + _POLLING
        while not results.is_ready() and time.perf_counter() < deadline:
            pass
    return np.asarray(results)


def _note_cache_hit(event: str, **_: object) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _from_jax_cache.set()


jax.monitoring.register_event_listener(_note_cache_hit)
