"""Everything that goes to stderr: messages, progress, and the answer to Ctrl-C."""

import contextlib
import ctypes
import os
import re
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import NoReturn

from ..runtime.progress import hidden

uninterrupted = threading.RLock()
"""Ctrl-C waits for whoever holds this, so that it leaves no partial file."""

_clean_ups: list[Callable[[], None]] = []
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]+")


def one_line(text: str) -> str:
    """The text without line breaks, or the control characters that steer a terminal."""
    return _CONTROLS.sub(" ", text)


def say(message: str) -> None:
    """Print one line on stderr, as plain text."""
    print(one_line(message), file=sys.stderr, flush=True)


def say_notes(notes: Iterable[str]) -> None:
    """Report what was assumed. Called after the work, so that a failure stays one line."""
    for note in notes:
        say(note if note.startswith("Warning: ") else f"Note: {note}")


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Show a bar while stderr is a terminal. Yields `advance(done, total)`."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress as bars
    from rich.console import Console

    bar = bars.Progress(
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = bar.add_task(label, total=None)
    _clean_ups.append(bar.stop)
    try:
        with bar, hidden():
            yield lambda done, total: bar.update(task, completed=done, total=total)
    finally:
        _clean_ups.pop()


@contextlib.contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """End the process at Ctrl-C, from a thread: Python's handler would wait for XLA to return."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)

    def watch() -> None:
        with receiver:
            while received := receiver.recv(16):
                if signal.SIGINT in received:
                    _exit_now()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    previous = signal.set_wakeup_fd(sender.fileno())
    signal.signal(signal.SIGINT, lambda number, frame: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.set_wakeup_fd(previous)
        sender.close()
        watcher.join()  # A Ctrl-C in the last moment still counts.


def _exit_now() -> None:
    try:
        uninterrupted.acquire(timeout=5)
        for clean_up in _clean_ups[::-1]:
            clean_up()
        say("Interrupted.")
    finally:
        die_by(signal.SIGINT)


def die_by(number: int) -> NoReturn:
    """End as the signal's default action does. A shell loop or xargs stops for no exit status."""
    if os.name == "posix":
        # Through the C interface, since signal.signal works only in the main thread.
        ctypes.pythonapi.PyOS_setsig(number, ctypes.c_void_p(signal.SIG_DFL))
        signal.raise_signal(number)
    os._exit(128 + number)  # The first process of a container outlives its own signals.
