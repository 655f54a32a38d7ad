"""How flags are declared: singly, or in groups that several commands share."""

import functools
import inspect
from collections.abc import Callable
from inspect import Parameter
from typing import Any, TypeVar, get_type_hints

import typer

from ..core.keywords import named_as_flags

_Value = TypeVar("_Value")


def flag(panel: str, metavar: str | None, text: str, *names: str, **settings: Any) -> Any:
    """An option in one of the panels of --help. Unless it has a `default`, that is None."""
    default = settings.pop("default", None)
    return typer.Option(
        default, *names, help=text, metavar=metavar, rich_help_panel=panel, **settings
    )


class Flags:
    """A group. Its class declares each `flag`, and an instance has their values, or None."""

    prefix = ""  # Makes them twins of flags that a command already has, which --help omits.

    def __init__(self, **values: object) -> None:
        vars(self).update(dict.fromkeys(get_type_hints(type(self))), **values)

    def given(self) -> dict[str, Any]:
        """Those that the user set, by name."""
        return given(**vars(self))


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the flags of each argument that is a group, in that argument's place."""
    parameters, groups = [], {}
    for own in inspect.signature(command).parameters.values():
        group = own.annotation
        if not (isinstance(group, type) and issubclass(group, Flags)):
            parameters.append(own)
            continue
        groups[own.name] = group
        for name, kind in get_type_hints(group).items():
            option = typer.Option(None, hidden=True) if group.prefix else getattr(group, name)
            member = Parameter(group.prefix + name, Parameter.KEYWORD_ONLY, default=option)
            parameters.append(member.replace(annotation=kind))

    @functools.wraps(command)
    def run(**arguments: object) -> None:
        gathered = {
            argument: group(**{x: arguments.pop(group.prefix + x) for x in get_type_hints(group)})
            for argument, group in groups.items()
        }
        with named_as_flags():
            command(**arguments, **gathered)

    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def given(**flags: _Value | None) -> dict[str, _Value]:
    """The flags that the user set."""
    return {name: value for name, value in flags.items() if value is not None}


def refuse(reason: str, **flags: object) -> None:
    """Raise for the first of these flags that is set, rather than ignore it."""
    for name in given(**flags):
        raise ValueError(f"--{name.replace('_', '-')} {reason}")
