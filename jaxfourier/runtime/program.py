"""A function of one vector of floats: interpreted at first, and compiled once that pays.

Tracing takes a tenth as long as compiling, and the interpreter runs 3 to 100 times as slowly as
compiled code. So a few small calls are interpreted, and a large one or a loop is compiled.
"""

import contextlib
import contextvars
import functools
import math
import os
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Generic, TypeVar

import jax
import numpy as np
from jax import Array

from ..core import patches
from ..core.devices import on_accelerator
from ..core.settings import working_dtype
from . import compiler, mappings, progress
from .build import Build, Usage
from .interpreter import Machine, Unsupported
from .threads import in_parallel

Static = TypeVar("Static", bound=Hashable)
Output = TypeVar("Output")
Job = TypeVar("Job")
Result = TypeVar("Result")

LARGE = 400
"""A call with this many results is compiled at once: whoever makes one is likely to time it."""
MOST_INTERPRETED = 24
"""Calls of one program, or runs in one call. More are a loop, which will probably go on."""
_COMPILING = 3e-3  # Seconds to compile one operation of a listing, roughly.
_BRIEF = 0.02  # Seconds. Handing a shorter run to another thread would be noticed.
_NOTABLE = 0.1  # Seconds of interpreting that are worth a write to the store.
_MOST_VERSIONS = 256  # Of one program, in memory.
_MODES = ("auto", "always", "never")


_forced_mode = contextvars.ContextVar("forced_mode", default="")


@contextlib.contextmanager
def compiling(mode: str) -> Iterator[None]:
    """For this thread, in place of JAXFOURIER_COMPILE."""
    token = _forced_mode.set(mode)
    try:
        yield
    finally:
        _forced_mode.reset(token)


def compile_mode() -> str:
    """What JAXFOURIER_COMPILE asks for."""
    mode = _forced_mode.get() or os.environ.get("JAXFOURIER_COMPILE") or "auto"
    if mode not in _MODES:
        raise ValueError(
            f"JAXFOURIER_COMPILE = {mode!r} is not valid: it must be auto, always or never"
        )
    return mode


class Program(Generic[Static, Output]):
    """Wraps `function(static, numbers)`, whose result is an array or a pytree of them.

    Everything travels in one vector, since each array handed to compiled code costs
    microseconds. `is_steady` says that a brief run is never followed by one of many seconds.
    """

    def __init__(
        self, function: Callable[[Static, Array], Output], is_steady: bool = False
    ) -> None:
        def version(static: Static, size: int, dtype: np.dtype, _: object) -> Executable[Output]:
            like = jax.ShapeDtypeStruct((size,), dtype)
            return Executable(functools.partial(Build, function, static, like), is_steady)

        self.function = function
        self._versions = functools.lru_cache(_MOST_VERSIONS)(version)
        mappings.holds_programs(self._versions.cache_clear)

    def bind(self, static: Static, size: int) -> "Executable[Output]":
        """The version for this static argument and `size` numbers, under JAX's present settings."""
        return self._versions(static, size, working_dtype(), jax.config.jax_default_device)


class _Overdue(Exception):
    """Interpreting has taken so long that compiling would have been quicker."""


class Executable(Generic[Output]):
    """One version of a program, which chooses how each call runs. Results are in NumPy."""

    def __init__(self, new_build: Callable[[], Build], is_steady: bool) -> None:
        self._new_build, self._is_steady = new_build, is_steady
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._build = self._new_build()
        self._machine: Machine | None = None
        self._calls, self._usage = 0, Usage()  # The first counts this process alone.
        self._is_compiled = self._is_unsupported = self._was_brief = self._was_large = False

    def __call__(self, pack: Callable[[], np.ndarray], is_large: bool = False) -> Output:
        """One run, on the numbers that `pack` makes in the thread that will use them."""
        if self._was_brief and not self._build.is_patched and compile_mode() != "never":
            return self._run_compiled(pack())
        return self.map(lambda run, _: run(pack()), [None], is_large)[0]

    def map(
        self,
        work: Callable[[Callable[[np.ndarray], Output], Job], Result],
        jobs: Sequence[Job],
        is_large: bool = False,
        is_new_call: bool = True,
    ) -> list[Result]:
        """`work(run, job)` for each job, where `run` takes the numbers. Compiled, on all cores."""
        if self._build.is_patched and not patches.is_patched():
            self._start_afresh()
        self._calls += is_new_call
        results: list[Result] = []
        with progress.stage("computing", len(jobs)) as stage:
            if self._is_interpreted(is_large or len(jobs) > MOST_INTERPRETED, is_new_call):
                with self._interpreting(is_new_call) as run:
                    for job in jobs:
                        results.append(work(run, job))
                        stage.done += 1
            if rest := jobs[len(results) :]:
                self._build.compiled()
                self._is_compiled = True
                is_brief = self._was_brief and len(rest) == 1 and is_large <= self._was_large
                each, self._was_large = map if is_brief else in_parallel, is_large
                for result in each(functools.partial(work, self._run_compiled), rest):
                    results.append(result)
                    stage.done += 1
        return results

    def _is_interpreted(self, is_large: bool, is_new_call: bool) -> bool:
        if (mode := compile_mode()) != "auto" or self._is_unsupported:
            return mode == "never" and not self._is_unsupported
        if self._is_compiled or is_large or self._calls > MOST_INTERPRETED or on_accelerator():
            return False
        if self._machine is None:
            if self._build.stored() is not None:
                return False
            self._usage = self._build.past_usage()
        has_paid = self._usage.calls > 1 and self._usage.seconds > self._compile_time()
        return not (is_new_call and has_paid)

    def _compile_time(self) -> float:
        return _COMPILING * self._build.transcript().size

    @contextlib.contextmanager
    def _interpreting(self, is_new_call: bool) -> Iterator[Callable[[np.ndarray], Output]]:
        """Gives the function that runs it. The block ends early if the rest is to be compiled."""
        listing, structure, _ = self._build.transcript()
        machine = self._machine = self._machine or Machine(listing)
        began = time.thread_time()
        allowed = math.inf if compile_mode() == "never" else self._compile_time()

        def on_each_turn() -> None:
            progress.tick()
            if time.thread_time() - began > allowed:
                raise _Overdue

        def run(numbers: np.ndarray) -> Output:
            results = machine.run(numbers.copy(), on_each_turn=on_each_turn)
            return jax.tree.unflatten(structure, map(np.asarray, results))

        try:
            with contextlib.suppress(_Overdue):
                yield run
        except Unsupported:
            self._is_unsupported = True
        seconds = time.thread_time() - began
        self._usage = Usage(self._usage.calls + is_new_call, self._usage.seconds + seconds)
        if seconds > _NOTABLE:
            self._build.note_usage(self._usage)

    def _run_compiled(self, numbers: np.ndarray) -> Output:
        began = time.perf_counter()
        results: Output = compiler.run(self._build.compiled(), numbers)
        self._was_brief = self._is_steady and time.perf_counter() < began + _BRIEF
        return results
