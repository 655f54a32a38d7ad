"""One line on a terminal that says what a long direct call is doing, and is erased at its end."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

PATIENCE = 1.5
"""Seconds of waiting that need no explanation."""
_REFRESH = 0.2  # Seconds between drawings.


@dataclass
class Stage:
    """What is being done, and how many of its parts are finished."""

    activity: str
    total: int = 1
    done: int = 0

    def __str__(self) -> str:
        return self.activity + (f" {self.done:,} of {self.total:,}" if self.total > 1 else "")


@dataclass
class _Line(threading.local):
    stages: list[Stage] = field(default_factory=list)  # The outermost first.
    began: float = 0.0
    due: float = 0.0
    width: int = 0  # Of what is on the screen.
    is_hidden: bool = False


_line = _Line()


@contextlib.contextmanager
def stage(activity: str, total: int = 1) -> Iterator[Stage]:
    """Name the work within the block. It shows only when `tick` is called."""
    if not _line.stages:
        _line.began = time.monotonic()
        _line.due = _line.began + PATIENCE
    _line.stages.append(current := Stage(activity, total))
    try:
        yield current
    finally:
        _line.stages.pop()
        if _line.width and not _line.stages:
            _draw("")


@contextlib.contextmanager
def hidden(is_hidden: bool = True) -> Iterator[None]:
    """For a caller that shows progress in its own way."""
    was_hidden, _line.is_hidden = _line.is_hidden, _line.is_hidden or is_hidden
    try:
        yield
    finally:
        _line.is_hidden = was_hidden


def tick() -> None:
    """Draw the line if it is due."""
    if (now := time.monotonic()) < _line.due or not _line.stages:
        return
    _line.due = now + _REFRESH
    if not _line.is_hidden and threading.current_thread() is threading.main_thread():
        stages = ", ".join(dict.fromkeys(map(str, _line.stages)))
        _draw(f"jaxfourier: {stages} ({now - _line.began:.0f} s)")


def _draw(text: str) -> None:
    with contextlib.suppress(AttributeError, OSError, ValueError):  # There may be no stderr.
        if sys.stderr.isatty():
            sys.stderr.write(f"\r{text:{_line.width}}\r")
            sys.stderr.flush()
            _line.width = len(text)
