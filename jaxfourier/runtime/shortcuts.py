"""Ways round JAX's overhead on a CPU, which together halve a small direct call.

They use bindings that JAX does not promise to keep. So each is tried once, and
gives way to the ordinary route, with the same results, if it does not behave.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.extend.core
import numpy as np
from jax import Array


def is_tracing() -> bool:
    """Whether a transformation is recording what is computed now."""
    return _tracing_test()()


@functools.cache
def _tracing_test() -> Callable[[], bool]:
    with contextlib.suppress(Exception):
        # It moved between the oldest JAX that is supported and the newest.
        home = jax.extend.core if hasattr(jax.extend.core, "get_opaque_trace_state") else jax.core
        state = home.get_opaque_trace_state
        with jax.core.eval_context():
            untraced = state(None)
            if state(None) == untraced:
                return lambda: state(None) != untraced
    return lambda: isinstance(jax.device_put(0.0), jax.core.Tracer)


@functools.cache
def inline_cpu() -> Any:
    """A CPU device that computes in the calling thread, or None.

    JAX's own hands each program to another thread, unless a global setting says otherwise.
    """
    with contextlib.suppress(Exception):
        from jaxlib import xla_client

        client: Any = xla_client.make_cpu_client(asynchronous=False, num_devices=1)
        return client.devices()[0]
    return None


@functools.lru_cache(maxsize=512)
def placer(
    shape: tuple[int, ...], dtype: Any, default_device: Any
) -> Callable[[np.ndarray], Array]:
    """`jax.device_put` for arrays of this shape and type, while this is the default device."""
    with contextlib.suppress(Exception):
        from jaxlib import xla_client

        sample = np.ones(shape, dtype)
        usual = jax.device_put(sample)
        kind, sharding, devices = jax.typeof(usual), usual.sharding, list(usual.devices())

        def place(values: np.ndarray) -> Array:
            return xla_client.batched_device_put(kind, sharding, [values], devices, False)

        found = place(sample)
        if jax.typeof(found) == kind and not found.committed and np.array_equal(found, sample):
            return place
    return jax.device_put
