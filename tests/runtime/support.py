"""Counts what JAX traces and compiles."""

import contextlib
import subprocess
import sys

import jax

from ..cases import ROOT

_EVENTS = []
jax.monitoring.register_event_duration_secs_listener(lambda event, _, **__: _EVENTS.append(event))


@contextlib.contextmanager
def counting(kind="backend_compile"):
    """Yields a list that, after the block, has an entry for each such event."""
    first, found = len(_EVENTS), []
    yield found
    found += [event for event in _EVENTS[first:] if kind in event]


@contextlib.contextmanager
def nothing_compiled():
    """Nor traced."""
    with counting("/compile/") as events:
        yield
    assert events == []


def in_a_new_process(script, **options):
    prelude = (
        'import jax, numpy as np, jaxfourier as jf; jax.config.update("jax_enable_x64", True)\n'
    )
    command = [sys.executable, "-c", prelude + script]
    return subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, **options)
