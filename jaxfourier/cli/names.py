"""Models and methods as the user names them, and as --help lists them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from typer.core import TyperCommand

from ..core.catalogue import GRID_METHODS, MODELS, Listing


def find(what: str, name: str, listings: Sequence[Listing]) -> type:
    """The class with this name, whatever its case and hyphens."""
    from ..core.validation import unknown_name

    for listing in listings:
        if listing.name.lower() == re.sub(r"[-_\s]", "", name.lower()):
            return listing.load()
    raise ValueError(unknown_name(what, name, (listing.spelling for listing in listings)))


class CommandWithLists(TyperCommand):
    """Prints its epilog as it is written. Older versions of Typer would run its lines together."""

    def __init__(self, *args: Any, epilog: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.lists = epilog

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """The usual help, and then the lists."""
        super().format_help(ctx, formatter)
        formatter.write(self.lists)


def _help(title: str, listings: Iterable[Listing]) -> str:
    lines = (f"   {listing.spelling}: {listing.fields}" for listing in listings)
    return "\n".join([f" {title}", *lines])


MODELS_HELP = _help("Models and their --param names", MODELS)
METHODS_HELP = _help("Methods and --grid names", GRID_METHODS.values())
