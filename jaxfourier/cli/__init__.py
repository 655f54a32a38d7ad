"""The `jaxfourier` command. Each subcommand imports JAX only once it has work to do."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from . import calibrate, compare, price, quotes, risk, warm
from .names import METHODS_HELP, MODELS_HELP, CommandWithLists
from .terminal import die_by, exit_on_interrupt, say

# The statuses that a shell reports for SIGINT and SIGPIPE.
_INTERRUPTED, _CLOSED_PIPE = 130, 141

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["--help", "-h"]})
app.command(cls=CommandWithLists, epilog=MODELS_HELP + "\n\n" + METHODS_HELP)(price.price)
app.command()(quotes.quotes)
app.command(cls=CommandWithLists, epilog=MODELS_HELP)(calibrate.calibrate)
app.command(cls=CommandWithLists, epilog=MODELS_HELP)(risk.risk)
app.command(cls=CommandWithLists, epilog=MODELS_HELP)(compare.compare)
app.command(cls=CommandWithLists, epilog=MODELS_HELP)(warm.warm)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Option prices from characteristic functions. Most commands have a demo: run one bare."""
    if version:
        from importlib import metadata

        try:
            print("jaxfourier", metadata.version("jaxfourier"))
        except metadata.PackageNotFoundError:
            print("jaxfourier, from a source folder that is not installed")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def run(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit status. A failure is one line on stderr."""
    try:
        return _run(arguments)
    except BrokenPipeError:
        # The reader has what it wanted, as with `| head`.
        return _CLOSED_PIPE
    except SystemExit as stop:
        # Rich, which prints --help, answers a closed pipe by exiting.
        if isinstance(stop.__context__, BrokenPipeError):
            return _CLOSED_PIPE
        raise


def _run(arguments: Sequence[str]) -> int:
    command = typer.main.get_command(app)
    try:
        with warnings.catch_warnings(record=True) as caught:
            with command.make_context("jaxfourier", list(arguments)) as context:
                command.invoke(context)
            sys.stdout.flush()
    except typer.Exit as stop:
        return stop.exit_code
    except BrokenPipeError:
        raise
    except KeyboardInterrupt:
        say("Interrupted.")
        return _INTERRUPTED
    except Exception as error:
        say(f"Error: {_describe(error)}")
        return getattr(error, "exit_code", 1)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        say(f"Warning: {message}")
    return 0


def main() -> None:
    """The entry point."""
    # Python has no stream for a descriptor that was closed.
    sys.stdout, sys.stderr = sys.stdout or io.StringIO(), sys.stderr or io.StringIO()
    with exit_on_interrupt():
        status = run(sys.argv[1:])
    if status in (_INTERRUPTED, _CLOSED_PIPE):
        die_by(status - 128)
    try:
        sys.stdout.flush()
    except OSError:
        # Keep Python from trying the failed write again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)


def _describe(error: Exception) -> str:
    # The class of a usage error is Click's or Typer's own, depending on Typer's version.
    if hasattr(error, "format_message"):
        return error.format_message()
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return "out of memory. Ask for fewer contracts or a smaller grid"
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}"
