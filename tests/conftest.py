import os
import tempfile

import jax
import pytest

jax.config.update("jax_enable_x64", True)

# One store for the run, which its workers and subprocesses inherit, and never the user's own.
if "JAXFOURIER_CACHE" not in os.environ:
    STORE = tempfile.TemporaryDirectory()
    os.environ["JAXFOURIER_CACHE"] = STORE.name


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
