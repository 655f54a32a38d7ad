"""Models and methods as the user names them, and as --help lists them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from typer.core import TyperCommand

from ..core.catalogue import GRID_METHODS, MODELS, BuiltIn


def find(what: str, name: str, choices: Sequence[BuiltIn]) -> type:
    """The class with this name, whatever its case and hyphens."""
    from ..core.validation import unknown_name

    for choice in choices:
        if choice.name.lower() == re.sub(r"[-_\s]", "", name.lower()):
            return choice.load()
    raise ValueError(unknown_name(what, name, (choice.spelling for choice in choices)))


class CommandWithLists(TyperCommand):
    """Prints its epilog as it is written. Older versions of Typer would run its lines together."""

    def __init__(self, *args: Any, epilog: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.lists = epilog

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """The usual help, and then the lists."""
        super().format_help(ctx, formatter)
        formatter.write(self.lists)


def _help(title: str, choices: Iterable[BuiltIn]) -> str:
    lines = (f"   {choice.spelling}: {choice.fields}" for choice in choices)
    return "\n".join([f" {title}", *lines])


MODELS_HELP = _help("Models and their --param names", MODELS)
METHODS_HELP = _help("Methods and --grid names", GRID_METHODS.values())
