"""Does work on other threads, while the caller's stays free to answer Ctrl-C and show progress.

XLA cannot be stopped once it has begun to compile or to run a program. An interrupted caller
leaves that piece to finish unseen, and no further one begins.
"""

import atexit
import collections
import contextlib
import functools
import queue
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import TypeVar

from ..core.devices import CORES
from ..core.settings import as_in_this_thread
from . import progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL = 0.1  # Seconds between looks at the clock while waiting.
_GRACE = 1.0  # Seconds for which an exit by Ctrl-C waits for XLA.

_inboxes: list[queue.SimpleQueue[Callable[[], None]]] = []  # Of the threads that are idle.
_worker = threading.local()  # `is_abandoned` is set in our own threads only.
_unfinished: set[futures.Future] = set()


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """`map` on every core, in order. Within such work it is serial, with no core to spare."""
    if hasattr(_worker, "is_abandoned"):
        for item in items:
            if _worker.is_abandoned.is_set():
                raise futures.CancelledError
            yield work(item)
        return
    is_abandoned, work = threading.Event(), as_in_this_thread(work)
    results: list[futures.Future[Result]] = [futures.Future() for _ in items]
    waiting = collections.deque(zip(items, results, strict=True))

    def work_through() -> None:
        _worker.is_abandoned = is_abandoned
        with contextlib.suppress(IndexError):
            while not is_abandoned.is_set():
                item, result = waiting.popleft()
                _fulfil(result, functools.partial(work, item))

    try:
        for _ in range(min(CORES, len(items))):
            _start(work_through)
        yield from map(_wait_for, results)
    finally:
        is_abandoned.set()


def compile_aside(compile_program: Callable[[], Result]) -> Result:
    """Call it on another thread, and wait."""
    return _wait_for(_start(as_in_this_thread(compile_program)))


@atexit.register
def _let_xla_finish() -> None:
    """A thread that comes back from XLA while Python is shutting down crashes the process."""
    is_interrupted = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt)
    futures.wait(list(_unfinished), _GRACE if is_interrupted else None)


def _fulfil(result: futures.Future[Result], work: Callable[[], Result]) -> None:
    try:
        result.set_result(work())
    except BaseException as error:
        result.set_exception(error)


def _wait_for(result: futures.Future[Result]) -> Result:
    while not result.done():
        with contextlib.suppress(TimeoutError):
            result.exception(_POLL)
        progress.tick()
    return result.result()


def _start(task: Callable[[], Result]) -> futures.Future[Result]:
    """On an idle thread or a new one. The standard pool's would keep the process from ending."""
    try:
        inbox = _inboxes.pop()
    except IndexError:
        inbox = queue.SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name="jaxfourier", daemon=True).start()
    _unfinished.add(result := futures.Future[Result]())
    result.add_done_callback(_unfinished.discard)
    inbox.put(functools.partial(_fulfil, result, task))
    return result


def _serve(inbox: queue.SimpleQueue[Callable[[], None]]) -> None:
    while True:
        inbox.get()()
        _inboxes.append(inbox)
