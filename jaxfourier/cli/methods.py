"""A method from --method, --grid, --tol and --rtol."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

import jaxfourier as jf

from ..core import catalogue
from ..core.validation import unknown_name
from ..methods.base import Method
from . import parsing
from .groups import Group
from .job import Job
from .names import find
from .options import given, refuse

# Without --tol, a grid is tuned to the first of these shares of spot that it can reach.
_TOLERANCES = (1e-12, 1e-8, 1e-5)


def choose(
    name: str, grid: list[str] | None, tol: float | None, rtol: float | None, job: Job
) -> tuple[Callable[[Group], Method], str]:
    """Each group's `Auto`, or one method whose grid is given or tuned; and its description."""
    if lookup(name)[0] is not jf.Auto:
        refuse("works only with --method auto", rtol=rtol)
        job.require_european(f"--method {name}")
        method = _with_grid(name, grid, tol, job)
        return lambda _: method, describe(method)
    refuse("needs a --method that has a grid, such as cos", grid=grid)

    def auto(group: Group) -> Method:
        return jf.Auto(group.contract._default_tol if tol is None else tol, rtol)

    kinds: dict[str, dict[str, None]] = {}
    for group in job.groups:
        if group.kind != "variance swap":  # It is exact.
            kinds.setdefault(describe(auto(group)), {})[group.kind] = None
    listed = (
        f"{text} for {', '.join(names)}" if len(kinds) > 1 else text
        for text, names in kinds.items()
    )
    return auto, "; ".join(listed) or "auto"


def _with_grid(name: str, grid: list[str] | None, tol: float | None, job: Job) -> Method:
    kind, settings = lookup(name)
    accepted = inspect.signature(kind).parameters
    for key, text in parsing.settings("--grid", grid, "n=256").items():
        key = key.replace("-", "_")
        if key not in accepted:
            raise ValueError(unknown_name(f"{name} setting", key, accepted))
        settings[key] = parsing.literal(text)
    if "n" not in settings:
        kind(**{"n": 16, kind._range: 1.0} | settings)  # A bad setting fails before the search.
        return _tuned(kind, settings, tol, job)
    refuse("cannot be used with --grid n, since it chooses n", tol=tol)
    for key, declared in accepted.items():
        if declared.default is declared.empty and key not in settings:
            raise ValueError(f"--grid n also needs {key}=X. Leave out n to have both tuned")
    return kind(**settings)


def lookup(name: str) -> tuple[Any, dict[str, Any]]:
    """A method's class and settings, by its own name or the paper's."""
    try:
        return find("method", name, catalogue.METHODS), {}
    except ValueError:
        from ..study.variants import VARIANTS

        if (variant := VARIANTS.get(name.upper())) is None:
            raise
        return variant.kind, dict(variant.settings)


def describe(method: Method) -> str:
    """The method's name and settings, as the flags take them."""
    values = given(**{f.name: getattr(method, f.name) for f in dataclasses.fields(method)})
    settings = ",".join(f"{name}={value}" for name, value in values.items())
    return f"{catalogue.spelling(type(method).__name__)} {settings}"


def _tuned(kind: Any, settings: dict[str, Any], tol: float | None, job: Job) -> Method:
    from ..study.tuning import OutOfReach

    parsing.check_size("tuning a grid", job.contract.strike.size, parsing.MOST_TO_TUNE)
    spot = np.max(job.market.spot, initial=0.0)
    targets = [float(f"{share * spot:.1g}") for share in _TOLERANCES] if tol is None else [tol]
    while True:
        target = targets.pop(0)
        try:
            method = jf.tune(kind, job.model, job.market, job.contract, target, **settings)
        except OutOfReach:
            if targets:
                continue
            raise
        job.notes.append(f"Tuned to an error of {target:g} (see --tol): {describe(method)}.")
        return method
