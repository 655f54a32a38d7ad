"""A method from --method, --grid, --tol and --rtol."""

import dataclasses
import inspect
from typing import Any

import numpy as np

import jaxfourier as jf

from ..books.book import Book
from ..books.valuation import Methods, auto_methods
from ..core import catalogue
from ..core.validation import unknown_name
from ..engines.fourier.grids.base import GridMethod
from ..engines.fourier.method import Method
from . import parsing
from .flags import given, refuse
from .inputs import Inputs
from .names import find
from .parsing import Setting

# Without --tol, a grid is tuned to the first of these shares of spot that it can reach.
_TOLERANCES = (1e-12, 1e-8, 1e-5)


def choose(
    name: str,
    work: Inputs,
    *,
    grid: list[str] | None = None,
    tol: float | None = None,
    rtol: float | None = None,
) -> tuple[Methods, str]:
    """Each group's `Auto`, or one method whose grid is given or tuned; and its description."""
    if lookup(name)[0] is not jf.Auto:
        refuse("works only with --method auto", rtol=rtol)
        work.book.require_european(f"--method {name}")
        method = _with_grid(name, grid, tol, work)
        return lambda _: method, describe(method)
    refuse("needs a --method that has a grid, such as cos", grid=grid)
    auto = auto_methods(tol, rtol)
    contracts: dict[str, dict[str, None]] = {}  # The names of those that take each method.
    for group in work.book.groups:
        if not group.booking.is_exact:
            contracts.setdefault(describe(auto(group)), {})[group.booking.name] = None
    listed = (
        f"{text} for {', '.join(names)}" if len(contracts) > 1 else text
        for text, names in contracts.items()
    )
    return auto, "; ".join(listed) or "auto"


def check_size_for_greeks(book: Book, methods: Methods) -> None:
    """Refuse more trades, or a larger grid, than the memory for their Greeks allows."""
    nodes = getattr(methods(book.groups[0]), "n", 0)
    parsing.check_size("--greeks", len(book), parsing.MOST_WITH_GREEKS)
    parsing.check_size("--greeks", nodes, parsing.MOST_WITH_GREEKS, "nodes")


def _with_grid(name: str, grid: list[str] | None, tol: float | None, work: Inputs) -> Method:
    kind, settings = lookup(name)
    accepted = inspect.signature(kind).parameters
    for key, text in parsing.settings("--grid", grid, "n=256").items():
        key = key.replace("-", "_")
        if key not in accepted:
            raise ValueError(unknown_name(f"{name} setting", key, accepted))
        settings[key] = parsing.literal(text)
    if "n" not in settings:
        kind(**{"n": 16, kind._range: 1.0} | settings)  # A bad setting fails before the search.
        return _tuned(kind, settings, tol, work)
    refuse("cannot be used with --grid n, since it chooses n", tol=tol)
    for key, declared in accepted.items():
        if declared.default is declared.empty and key not in settings:
            raise ValueError(f"--grid n also needs {key}=X. Leave out n to have both tuned")
    return kind(**settings)


def lookup(name: str) -> tuple[Any, dict[str, Setting]]:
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


def _tuned(
    kind: type[GridMethod], settings: dict[str, Setting], tol: float | None, work: Inputs
) -> Method:
    from ..study.tuning import OutOfReach

    parsing.check_size("tuning a grid", len(work.book), parsing.MOST_TO_TUNE)
    spot = np.max(work.market.spot, initial=0.0)
    targets = [float(f"{share * spot:.1g}") for share in _TOLERANCES] if tol is None else [tol]
    while True:
        target = targets.pop(0)
        try:
            method = jf.tune(kind, work.model, work.market, work.book.vanillas, target, **settings)
        except OutOfReach:
            if targets:
                continue
            raise
        work.notes.append(f"Tuned to an error of {target:g} (see --tol): {describe(method)}.")
        return method
