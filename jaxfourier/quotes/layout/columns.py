"""Gives each column its role, and tells the calls' columns from the puts'."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ...core.keywords import keyword
from ...core.validation import unknown_name
from ...tables.cells import alphanumeric, is_blank, is_number, tidy
from ...tables.report import Report
from ...tables.table import PARENT
from ..conventions.option_words import is_style, is_type
from ..conventions.products import TERM_HEADERS, UNSUPPORTED_HEADERS, term_headed
from ..conventions.roles import (
    QUOTE_ROLES,
    ROLES,
    SIDED_ROLES,
    STRIKE_ROLES,
    Meaning,
    cells_fit,
    meanings,
)
from ..conventions.vendors import Vendor
from ..hints import Hints
from .facts import labelled

MAX_COLUMNS = 2000  # That are searched for a role, which bounds the work on a very wide file.
_SAMPLE = 40  # Rows, spread through the table, whose cells show what a column holds.
# Names so plain that a column of bad cells is an error, rather than some other column.
_PLAIN = re.compile(
    "strike(price)?|maturity|expiry|expiration(date)?|bid|ask|spot|rate|(option)?type|iscall"
    "|kind|right|cp(flag)?|callput|putcall|forward|discount|dividend"
)
_NOT_TYPES = re.compile(r"(opt|fut|euro|amer|vanilla|equity|index|week|month).*|buy|sell|standard")
# Ranks: the user's word, then the vocabulary's, then these.
ASSIGNED, _BY_CONTENT, _INHERITED, _EMPTY, _MISFIT = -1, 9, 10, 20, 30

Found = dict[str, list[tuple[int, Meaning]]]


class Side(NamedTuple):
    """The columns that describe one option in each row. A role with several is in doubt."""

    columns: dict[str, list[int]]
    is_call: bool | None = None


def _given(hints: Hints) -> Mapping[str, str | int]:
    columns = hints.columns or {}
    if not isinstance(columns, Mapping):
        pairs = [item.partition("=") for item in str(columns).split(",")]
        if not all(name for _, _, name in pairs):
            raise ValueError(f"pass pairs, as in {keyword('columns', 'strike=Basis,bid=4')}")
        columns = {role.strip(): name.strip() for role, _, name in pairs}
    return columns


def _is_term(role: str, name: str | int) -> bool:
    """Whether it is for a book's payoffs. Any column that is refused there can be ignored."""
    is_ignored = str(name).lower() == "none" and bool(UNSUPPORTED_HEADERS.fullmatch(role))
    return role in (*TERM_HEADERS, "contract") or is_ignored


def _places(name: str, header: list[str], report: Report) -> list[int]:
    """The columns with this name or position, or none for "none"."""
    places = [index for index, title in enumerate(header) if title.lower() == name.lower()]
    if not places and name.isdecimal() and 0 < int(name) <= len(header):
        places = [int(name) - 1]
    if not places and name.lower() != "none":
        known = unknown_name("column", name, filter(None, header[:60]))
        raise report.error(f"{known}; or a position from 1 to {len(header)}")
    return places


def term_assignments(hints: Hints, header: list[str], report: Report) -> dict[str, int | None]:
    """The column that the user gave each of a book's terms, or its style. None is for none."""
    return {
        role: next(iter(_places(str(name), header, report)), None)
        for role, name in _given(hints).items()
        if _is_term(role, name) or role == "style"
    }


def assignments(hints: Hints) -> list[tuple[Meaning, str]]:
    """The roles that the user gave, each with its column's name or position."""
    columns = {role: name for role, name in _given(hints).items() if not _is_term(role, name)}
    assigned = []
    for given, name in columns.items():
        role = re.sub("^(call|put)_", "", given)
        if role not in ROLES:
            raise ValueError(
                unknown_name("column role", given, [*ROLES, "contract", *TERM_HEADERS])
            )
        side = None if role == given else given.startswith("call")
        assigned.append((Meaning(role, ASSIGNED, side), str(name)))
    return assigned


def sample_of(rows: list[list[str]], index: int) -> list[str]:
    """Some of a column's cells that are not blank."""
    for candidates in (rows[:: max(len(rows) // _SAMPLE, 1) | 1], rows):
        cells = (tidy(row[index]) for row in candidates if index < len(row) and row[index])
        if found := [cell for cell in cells if not is_blank(cell)][: 2 * _SAMPLE]:
            return found
    return []


def _inherited(name: str, sample: list[str]) -> Meaning | None:
    """A JSON parent's field is about the underlying or the expiry, and never a quote."""
    *path, last = name.removeprefix(PARENT).split(".")
    if re.fullmatch(r"key\d+", last):
        roles = [role for role in ("type", "expiry") if cells_fit(role, sample)]
        return Meaning(roles[0], _INHERITED, None) if roles else None
    if re.search(r"\d|prev|^(day|meta\w*)$", "".join(path).lower()):
        return None
    for role, rank in labelled(last, sample):
        return Meaning(role, _INHERITED + rank + len(path), None)
    own = [
        each for each in meanings(last) if each.role in ("strike", "maturity", "type", "underlying")
    ]
    return next((m._replace(rank=_INHERITED) for m in own if cells_fit(m.role, sample)), None)


def _meaning(name: str, sample: list[str], vendor: Vendor) -> Meaning | None:
    if name.startswith(PARENT):
        return _inherited(name, sample) if sample else None
    declared = vendor.roles.get(name.lower()) or vendor.roles.get(alphanumeric(name))
    options = [Meaning(declared, 0, None)] if declared else meanings(name)
    if not sample:
        preferred = [meaning for meaning in options if meaning.role == "maturity"] or options
        return preferred[0]._replace(rank=_EMPTY) if preferred else None
    # A barrier may be monitored "American", which is no style of exercise.
    if not options and term_headed(alphanumeric(name)):
        return None
    if cells_fit("symbol", sample):
        return Meaning("symbol", 0, None)
    if 2 * sum(map(is_style, sample)) >= len(sample) and not re.search("reg|zone", name.lower()):
        return Meaning("style", 0, None)
    for meaning in options:
        if cells_fit(meaning.role, sample):
            return meaning
    # A column of exchange codes can be all C or all P.
    letters = {cell.lower() for cell in sample}
    if all(map(is_type, letters)) and (len(letters) > 1 or len(sample[0]) > 2):
        return Meaning("type", _BY_CONTENT, None)
    is_coded = len(letters) == 2 and all(map(is_number, letters))
    if options and (
        _PLAIN.fullmatch(alphanumeric(name))
        or (is_coded and (options[0].role, options[0].rank) == ("type", 0))
    ):
        return (
            None if _NOT_TYPES.fullmatch(sample[0].lower()) else options[-1]._replace(rank=_MISFIT)
        )
    return None


def _candidates(
    header: list[str], rows: list[list[str]], hints: Hints, vendor: Vendor, report: Report
) -> Found:
    """For each role, its best-ranked columns from left to right."""
    found: Found = {}
    terms = term_assignments(hints, header, report)
    unwanted, taken = set(), {at for term, at in terms.items() if term != "style"}
    for meaning, name in assignments(hints):
        if not (places := _places(name, header, report)):
            unwanted.add(meaning.role)
        elif meaning.role in ("maturity", "expiry") and (sample := sample_of(rows, places[0])):
            meaning = meaning._replace(role="expiry" if cells_fit("expiry", sample) else "maturity")
        found.setdefault(meaning.role, []).extend((index, meaning) for index in places)
        taken.update(places)
    # The user's word on one side's column leaves the other side's to be found.
    settled = {role for role, columns in found.items() if all(m.side is None for _, m in columns)}
    for index, name in enumerate(header[:MAX_COLUMNS]):
        own = None if index in taken else _meaning(name, sample_of(rows, index), vendor)
        essential = own and own.role in ("strike", "maturity", "expiry", "symbol", *QUOTE_ROLES)
        if own and own.role not in settled and (own.rank != _EMPTY or essential or not rows):
            found.setdefault(own.role, []).append((index, own))
    for columns in found.values():
        best: dict[bool | None, int] = {}
        for _, meaning in columns:
            best[meaning.side] = min(meaning.rank, best.get(meaning.side, _MISFIT))
        columns[:] = [
            (at, meaning) for at, meaning in columns if meaning.rank == best[meaning.side]
        ]
    return {role: columns for role, columns in found.items() if role not in unwanted}


def _calls_left(rows: list[list[str]]) -> bool | None:
    """Whether "Calls" comes before "Puts" in the header or a band above it."""
    for row in reversed(rows):
        words = [re.findall(r"\b(call|put)", cell.lower()) for cell in row]
        sides = [found[0] for found in words if len(found) == 1]
        if len(set(sides)) == 2:
            return sides[0] == "call"
    return None


def _sides(found: Found, above: list[list[str]]) -> list[Side]:
    def name(index: int) -> str:
        return alphanumeric(re.sub(r"[._][\dxy]$", "", above[-1][index].lower()))

    def places(side: bool | None) -> dict[str, list[int]]:
        """Each role's first column, with those that repeat its name."""
        own = {role: [at for at, m in columns if m.side is side] for role, columns in found.items()}
        return {
            role: [at for at in ats if role == "symbol" or name(at) == name(ats[0])]
            for role, ats in own.items()
            if ats
        }

    shared = places(None)
    doubled = {role for role, twins in shared.items() if len(twins) > 1}
    is_assigned = any(
        m.rank == ASSIGNED and m.side is not None for c in found.values() for _, m in c
    )
    has_spreads = {"bid", "ask"} <= shared.keys()
    named = [side for side in (True, False) if not places(side).keys().isdisjoint(QUOTE_ROLES)]
    if named and (is_assigned or not (doubled.intersection(QUOTE_ROLES) or has_spreads)):
        common = {
            r: at for r, at in shared.items() if r not in (*SIDED_ROLES, "type") or r == "symbol"
        }
        return [Side(common | places(side), side) for side in named]
    one_type = "type" in shared and "type" not in doubled
    if one_type or not doubled.intersection(("bid",) if has_spreads else (*QUOTE_ROLES, "symbol")):
        return [Side(shared | {r: shared[r][:1] for r in doubled & {"symbol"}})]
    if not doubled.intersection(QUOTE_ROLES) and shared.keys() & set(QUOTE_ROLES):
        return [Side(shared | {"symbol": shared["symbol"][:1]})]

    def halves(twins: list[int]) -> tuple[list[int], list[int]]:
        strike = shared.get("strike", [])
        between = len(strike) == 1 and twins[0] < strike[0] < twins[-1]
        cut = sum(at < strike[0] for at in twins) if between else len(twins) // 2
        return (twins[:cut], twins[cut:]) if len(twins) > 1 else (twins, twins)

    left = _calls_left(above[-3:])
    return [
        Side({role: halves(twins)[place] for role, twins in shared.items()}, is_call)
        for place, is_call in enumerate((left, None if left is None else not left))
    ]


def find_sides(
    above: list[list[str]], rows: list[list[str]], hints: Hints, vendor: Vendor, report: Report
) -> list[Side]:
    """One side for an option a row, or two; none without strikes. `above` ends with the header."""
    found = _candidates(above[-1], rows, hints, vendor, report)
    sides = _sides(found, above)
    return sides if all(STRIKE_ROLES & side.columns.keys() for side in sides) else []
