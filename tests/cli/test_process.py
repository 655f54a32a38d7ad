"""The command as a process: help, the cache, pipes, terminals and Ctrl-C."""

import inspect
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import jaxfourier as jf
from jaxfourier import cli
from jaxfourier.core import catalogue
from jaxfourier.engines.fourier.grids.base import GridMethod

from .support import run

ROOT = Path(__file__).parents[2]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and permissions")


def start(*arguments, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.Popen([sys.executable, *arguments], cwd=ROOT, text=True, **streams)


@pytest.mark.parametrize("command", ["", "price", "calibrate", "compare"])
def test_help_imports_no_jax(command):
    process = start("-X", "importtime", "-m", "jaxfourier", *command.split(), "--help")
    out, err = process.communicate()
    imported = {line.split("|")[-1].strip() for line in err.splitlines()}
    assert (process.returncode, "Usage" in out, "typer" in imported) == (0, True, True)
    assert not imported & {"jax", "numpy", "matplotlib"}


def test_help_describes_every_flag_model_and_method():
    for command in typer.main.get_command(cli.app).commands.values():
        flags = [flag for flag in command.params if flag.param_type_name == "option"]
        assert all(flag.help or flag.name.startswith("book_") for flag in flags)
        for file in (each for each in command.params if each.param_type_name == "argument"):
            # As declared, since Click 8.5 drops the help that an older Typer gives an argument.
            declared = inspect.signature(command.callback).parameters[file.name]
            assert (declared.default or declared.annotation.__metadata__[0]).help
    lines = [line.strip() for line in run("price --help").out.splitlines()]
    for kind in (getattr(jf, name) for name in jf.__all__):
        is_choice = inspect.isclass(kind) and issubclass(kind, jf.Model | GridMethod)
        if is_choice and not inspect.isabstract(kind) and kind is not jf.Sum:
            fields = " ".join(inspect.signature(kind).parameters)
            assert f"{catalogue.spelling(kind.__name__)}: {fields}" in lines


def test_calibrate_has_a_flag_for_each_keyword_of_the_reader():
    flags = typer.main.get_command(cli.app).commands["calibrate"].params
    assert set(inspect.signature(jf.read_quotes).parameters) <= {flag.name for flag in flags}


@posix
@pytest.mark.parametrize(
    ("stream", "word"), [("stdout", "many"), ("stdout", "--help"), ("stderr", "--unknown")]
)
def test_a_closed_pipe_ends_it_quietly_by_the_signal(stream, word):
    reader, writer = os.pipe()
    os.close(reader)
    script = "import jaxfourier.cli as c; c.app.command('many')(lambda: print('x' * 99)); c.main()"
    process = start("-c", script, word, **{stream: writer})
    os.close(writer)
    assert (any(process.communicate()), process.returncode) == (False, -signal.SIGPIPE)


def command_that_runs(*lines):
    script = [
        "import hashlib, signal, time, jaxfourier.cli as c",
        # Tests that run as a background job would hand down an ignored SIGINT.
        "signal.signal(signal.SIGINT, signal.default_int_handler)",
        "@c.app.command()",
        "def work():",
        *(f"    {line}" for line in lines),
        "c.main()",
    ]
    return "-c", "\n".join(script), "work"


ENDLESS = ("print('started', flush=True)", "hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)")


@posix
def test_ctrl_c_stops_work_that_python_cannot_interrupt():
    process = start(*command_that_runs(*ENDLESS))
    try:
        assert process.stdout.readline() == "started\n"
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1] == "Interrupted.\n"
        # A shell leaves its loop only for a death by the signal, and not for the status 130.
        assert process.returncode == -signal.SIGINT
    finally:
        process.kill()


@posix
@pytest.mark.parametrize("line", ["signal.raise_signal(signal.SIGINT)", "raise KeyboardInterrupt"])
def test_ctrl_c_in_the_last_moment_is_not_lost(line):
    process = start(*command_that_runs(line))
    assert (process.communicate()[1], process.returncode) == ("Interrupted.\n", -signal.SIGINT)


@posix
def test_ctrl_c_waits_for_a_file_to_be_finished():
    lines = ["signal.raise_signal(signal.SIGINT)", "time.sleep(0.2)", "print('whole', flush=True)"]
    process = start(*command_that_runs(f"with c.output.uninterrupted: {'; '.join(lines)}"))
    assert (process.communicate()[0], process.returncode) == ("whole\n", -signal.SIGINT)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_only_on_a_terminal(is_terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setenv("TERM", "xterm")
    with cli.terminal.progress("Pricing") as advance:
        advance(1, 2)
    out, err = capsys.readouterr()
    assert (out, "50%" in err, bool(err)) == ("", is_terminal, is_terminal)
