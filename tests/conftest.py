import gc
import os
import tempfile

import jax
import pytest

from jaxfourier.runtime.build import Build

jax.config.update("jax_enable_x64", True)
os.environ["JAXFOURIER_COMPILE"] = "never"
gc.set_threshold(200_000, 20, 20)  # Tracing makes many objects that stay.

# One store for the run, which its workers and subprocesses inherit, and never the user's own.
if "JAXFOURIER_CACHE" not in os.environ:
    STORE = tempfile.TemporaryDirectory()
    os.environ["JAXFOURIER_CACHE"] = STORE.name


@pytest.fixture(autouse=True)
def _interpreted_unless_slow(request, monkeypatch):
    """So a quick test never waits for a compile because of the tests that ran before it."""
    if request.node.get_closest_marker("slow"):
        monkeypatch.setenv("JAXFOURIER_COMPILE", "auto")


@pytest.fixture(params=["never", pytest.param("always", marks=pytest.mark.slow)])
def both_ways(request, monkeypatch, _interpreted_unless_slow):
    """Interpreted, with no compile to fall back on; and compiled."""
    monkeypatch.setenv("JAXFOURIER_COMPILE", request.param)
    if request.param == "never":
        monkeypatch.delattr(Build, "compiled")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        mark = item.get_closest_marker("quick_only")
        if mark and mark.args[0] not in item.callspec.id:
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def write(tmp_path):
    def write(content, name="chain.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
