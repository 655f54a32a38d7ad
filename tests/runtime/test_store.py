"""The store of compiled programs never serves a stale one, and never costs more than a compile."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfourier as jf
from jaxfourier.core import patches
from jaxfourier.engines.fourier.auto import sampling
from jaxfourier.kernels import elementary
from jaxfourier.models.levy import merton
from jaxfourier.runtime import keys, program, store
from jaxfourier.runtime.layout import Layout
from jaxfourier.runtime.program import Program

from ..cases import ROOT
from .support import counting

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXFOURIER_CACHE", str(tmp_path / "store"))
    return tmp_path / "store"


@pytest.fixture(autouse=True)
def _compiled_and_as_written(monkeypatch):
    monkeypatch.setenv("JAXFOURIER_COMPILE", "always")
    monkeypatch.setattr(patches._findings, "was_patched", False)
    assert jf.price  # It imports the code that is watched.


def compiles(static=2.0, function=lambda static, x: static * x, expected=None):
    """Runs a program as a new process would, and says whether it had to be compiled."""
    with counting() as events:
        found = Program(function).bind(static, 200)(lambda: np.ones(200))
    np.testing.assert_allclose(found, static if expected is None else expected)
    return bool(events)


def test_a_program_serves_only_its_own_arguments(folder):
    assert [compiles(), compiles(), compiles(2.0000001), compiles()] == [1, 0, 1, 0]


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(keys.jaxlib, "__version__", "99"),
        lambda patch: patch.setattr(keys, "_processor", lambda: ["another"]),
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false"),
    ],
    ids=["upgrade", "processor", "flags"],
)
def test_another_environment_compiles_again(change, folder, monkeypatch):
    compiles()
    change(monkeypatch)
    assert [compiles(), compiles()] == [1, 0]


def test_an_edit_to_the_package_compiles_again(folder, tmp_path, monkeypatch):
    package = tmp_path / "package"
    (package / "deep").mkdir(parents=True)
    monkeypatch.setattr(keys, "_PACKAGE", package)
    monkeypatch.setattr(keys, "LOADED_AT", time.time() + 60)
    for text in ("one", "two"):
        (package / "deep/formula.py").write_text(text, encoding="utf-8")
        assert [compiles(), compiles()] == [1, 0]
    # After an edit under a running process, the source no longer says what the program is.
    monkeypatch.setattr(keys, "LOADED_AT", 0.0)
    assert compiles(function=lambda static, x: 3 * x, expected=3)


@pytest.mark.parametrize("wrap", [np.array, jnp.array, lambda x: float(x[-1])])
def test_a_user_s_constants_are_part_of_the_key(wrap, folder):
    class Own(jf.Model):
        def log_cf(self, u, t):
            return 0 * u

    def run(last):
        table = wrap(np.append(np.zeros(199), last))
        inner = jax.jit(lambda x: jax.lax.fori_loop(0, 1, lambda _, y: y * table, x))
        return compiles(Layout.of(Own()), lambda _, x: inner(x), np.asarray(table))

    assert [run(1.0), run(1.0), run(1 + 1e-15)] == [1, 0, 1]


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (merton, "normal_jumps", lambda *_: 0.0),
        (merton.normal_jumps, "__code__", (lambda *_: 0.0).__code__),
        (elementary, "_SINE", [1.0, -1 / 6]),
        (sampling, "CHECKS", np.ones(16)),
        (jf.LevyModel, "log_cf", lambda self, u, t: 0 * u),
        (jf.Merton, "costly", True),
        (jnp, "expm1", jnp.exp),
    ],
    ids=["function", "code", "constant", "array", "method", "new attribute", "JAX"],
)
def test_what_is_built_under_a_patch_is_not_filed_as_ours(owner, name, value, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, value, raising=False)
        compiles(function=lambda static, x: 3 * x, expected=3)
    patches._findings.was_patched = False  # As in a later process.
    assert [compiles(), compiles()] == [1, 0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, value, raising=False)
        compiles(function=lambda static, x: 3 * x, expected=3)


def test_a_later_process_does_not_trace(folder, monkeypatch):
    monkeypatch.setenv("JAXFOURIER_COMPILE", "auto")
    for is_first in (True, False):
        with counting("jaxpr_trace") as traces:
            assert not compiles()
        assert bool(traces) == is_first


def test_a_script_that_is_run_again_and_again_gets_compiled(folder, monkeypatch):
    monkeypatch.setenv("JAXFOURIER_COMPILE", "auto")
    monkeypatch.setattr(program, "_NOTABLE", -1)
    monkeypatch.setattr(program, "_COMPILING", -1)
    assert [compiles() for _ in range(4)] == [0, 0, 1, 0]
    assert list(folder.glob("*.program"))


def test_without_owners_only_a_store_in_the_home_folder_is_used(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_HAS_OWNERS", False)
    for home, expected in ((tmp_path / "elsewhere", [1, 1]), (tmp_path, [1, 0])):
        monkeypatch.setattr(Path, "home", lambda home=home: home)
        assert [compiles(), compiles()] == expected


@pytest.mark.parametrize(
    "damage", [lambda x: x[:-9], lambda x: b"", lambda x: x[:99] + b"\0" * 9 + x[108:]]
)
def test_a_damaged_program_is_replaced(damage, folder):
    compiles()
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [compiles(), compiles()] == [1, 0]


def test_a_program_under_another_s_name_is_not_run(folder):
    compiles(2.0), compiles(3.0)
    shutil.copy(*folder.iterdir())
    assert compiles(2.0) + compiles(3.0) == 1


def test_the_least_recently_used_programs_are_removed(folder, monkeypatch):
    compiles(1.5), compiles(2.5)
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    monkeypatch.setattr(store, "MOST_BYTES", 2.5 * path.stat().st_size)
    assert [compiles(1.5), compiles(3.5), compiles(1.5), compiles(2.5)] == [0, 1, 0, 1]


@posix
def test_the_store_is_private_or_unused(folder):
    compiles()
    assert [path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())] == [0o700, 0o600]
    folder.chmod(0o777)
    assert compiles()


def test_a_store_that_cannot_be_made_is_harmless(folder):
    folder.write_text("in the way", encoding="utf-8")
    assert [compiles(), compiles()] == [1, 1]


def test_it_can_be_moved_or_turned_off(tmp_path, monkeypatch):
    monkeypatch.delenv("JAXFOURIER_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert [compiles(), compiles()] == [1, 0]
    monkeypatch.setenv("JAXFOURIER_CACHE", "off")
    assert compiles()
    assert [path.name for path in tmp_path.iterdir()] == ["jaxfourier"]


@pytest.mark.slow
def test_processes_share_it_and_change_no_setting(folder):
    script = """
import jax
jax.config.update("jax_enable_x64", True)
before, compiles = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(lambda event, _, **k: compiles.append(event))
import jaxfourier as jf
fit = jf.calibrate(jf.BlackScholes, jf.Quotes([90, 110], 1.0, implied_vol=0.2, spot=100.0))
assert all(jax.config.values[name] == value for name, value in before.items())
print(round(fit.model.sigma, 6), any("backend_compile" in event for event in compiles))
"""

    def start():
        return subprocess.Popen(
            [sys.executable, "-c", script], cwd=ROOT, stdout=subprocess.PIPE, text=True
        )

    assert [p.communicate()[0][:4] for p in (start(), start())] == ["0.2 "] * 2
    assert start().communicate()[0] == "0.2 False\n"
    assert all(Path(path).suffix == ".program" for path in folder.iterdir())
