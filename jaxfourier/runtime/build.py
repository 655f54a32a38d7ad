"""The two runnable forms of one program, each taken from the store or else made and stored."""

import contextlib
import functools
import gc
import json
import pickle
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import jax
from jax.stages import Compiled, Traced
from jax.tree_util import PyTreeDef

from ..core import patches
from ..core.devices import on_accelerator
from ..core.settings import usual_settings
from . import compiler, keys, mappings, progress, store
from .interpreter import Listing, transcribe
from .shortcuts import inline_cpu

# The class was replaced by this function between the oldest JAX that is supported and the newest.
_sharding_on = (
    getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding
)
_lock = threading.RLock()


class Transcript(NamedTuple):
    """A traced program as plain data, for the interpreter."""

    listing: Listing
    result: PyTreeDef
    size: int  # How many operations it has.


class Usage(NamedTuple):
    """How much a program has been interpreted."""

    calls: int = 0
    seconds: float = 0.0


class Build:
    """Of `function(static, numbers)`, for numbers like these."""

    def __init__(
        self, function: Callable[..., object], static: Hashable, like: jax.ShapeDtypeStruct
    ) -> None:
        self.is_patched = patches.is_patched()
        self._function, self._like = functools.partial(function, static), like
        (self._device,) = jax.device_put(0.0).devices()
        is_ours = keys.is_ours(static) and not self.is_patched
        # A user's formula may hold callbacks or arrays, which belong to JAX's own device.
        if is_ours and self._device.platform == "cpu" and (inline := inline_cpu()):
            self._device = inline
            self._like = jax.ShapeDtypeStruct(like.shape, like.dtype, sharding=_sharding_on(inline))
        description = function.__module__, function.__qualname__, static, like, on_accelerator()
        self._source_key = keys.by_source(description, self._device) if is_ours else None
        self._transcript: Transcript | None = None
        self._compiled: Compiled | None = None

    def transcript(self) -> Transcript:
        """Only our own programs' are stored. Any other must be traced to be recognised."""
        name = self._source_key and f"{self._source_key}.listing"
        with _lock, _without_collecting_garbage():
            if self._transcript is None and name and (content := store.load(name)):
                self._transcript = pickle.loads(content)
            if self._transcript is None:
                with usual_settings():
                    listing = transcribe(self._traced.jaxpr)
                size = sum(1 for _ in listing.walk())
                self._transcript = Transcript(
                    listing, jax.tree.structure(self._traced.out_info), size
                )
                if name:
                    store.save(name, pickle.dumps(self._transcript))
            return self._transcript

    def past_usage(self) -> Usage:
        """In earlier processes, as far as it was worth noting."""
        content = self._key and store.load(f"{self._key}.usage")
        return Usage(*json.loads(content)) if content else Usage()

    def note_usage(self, usage: Usage) -> None:
        """For later processes, since a script that is run again and again is a loop too."""
        if self._key is not None:
            store.save(f"{self._key}.usage", json.dumps(usage).encode())

    def stored(self) -> Compiled | None:
        """The compiled program, if that takes no compile."""
        with _lock:
            if self._compiled is None and self._key is not None:
                mappings.free_if_scarce()
                self._compiled = compiler.load(self._key, self._device)
            return self._compiled

    def compiled(self) -> Compiled:
        """It takes seconds, unless it is stored."""
        if self._compiled is None:
            with _lock, progress.stage("compiling"), usual_settings():
                self._compiled = self.stored() or compiler.compile_and_store(
                    self._traced, self._device, self._key
                )
        return self._compiled

    @functools.cached_property
    def _key(self) -> str | None:
        if self._source_key is not None:
            return self._source_key
        transcript = self.transcript()
        return keys.by_content(transcript, self._device) if transcript.listing.is_plain else None

    @functools.cached_property
    def _traced(self) -> Traced:
        with usual_settings(), _without_collecting_garbage():
            return jax.jit(self._function).trace(self._like)


@contextlib.contextmanager
def _without_collecting_garbage() -> Iterator[None]:
    """Tracing makes many objects that stay, and sweeping them would take a quarter of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
