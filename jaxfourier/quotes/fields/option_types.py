"""Whether each option is a call or a put, and American or European."""

import re

import numpy as np

from ...core.keywords import keyword
from ...tables.cells import is_blank
from ..conventions.option_words import is_type, parse_type
from ..conventions.roles import BOOLEANS
from ..layout.records import Records
from .smiles import CLEAR_TREND, trend
from .underlyings import Symbols

_EUROPEAN = re.compile("e|eur?|euro.*|vanilla|plain.*")
_AMERICAN = re.compile("a|amer.*|bermud.*")
_EARLY_TYPE = re.compile("^[cp]a$|amer|bermud")  # NSE wrote CA and PA.


def _are_calls(
    records: Records, strike: np.ndarray, maturity: np.ndarray, group: np.ndarray
) -> bool | None:
    """Whether these options are the calls and the others the puts, as prices or deltas show."""
    are_vols = "vols" in (records.hints.values or "")
    for role in () if are_vols else ("ask", "price", "settlement", "last"):
        values = records.lenient_numbers(role)
        own, other = (trend(strike[at], maturity[at], values[at], 2) for at in (group, ~group))
        if (own * other < 0 and abs(own - other) > 1) or (group.all() and abs(own) > CLEAR_TREND):
            return own < 0
    delta = np.sign(np.nan_to_num(records.lenient_numbers("delta")))
    own, other = delta[group].sum(), delta[~group].sum()
    return bool(own > 0) if own * other < 0 else None


def _column_types(records: Records, strike: np.ndarray, maturity: np.ndarray) -> np.ndarray:
    """From words, or from any two codes."""
    role = "is_call" if "is_call" in records and not records.has_column("type") else "type"
    codes = np.array(records.parse(role, lambda text: text.lower().removesuffix(".0")), object)
    labels = [code for code in dict.fromkeys(codes) if not is_blank(code)]
    call = records.hints.call_code
    known = {code: parse_type(code) for code in labels}
    if role == "is_call":
        known = {code: BOOLEANS.get(code, known[code]) for code in labels}
    if call is not None and len(labels) <= 2:
        if (call := str(call).lower()) not in labels and len(labels) != 1:
            raise records.report.error(
                f"{keyword('call_code', call)} is not among the types: {labels}"
            )
        known = {code: float(code == call) for code in labels}
    elif len(labels) in (1, 2) and np.isnan(list(known.values())).all():
        first = _are_calls(records, strike, maturity, codes == labels[0])
        name, reason = records.name(role), "by the prices"
        usual = ({"1", "-1"}, {"1", "0"}) if name[0] in "cC" else ({"1", "-1"},)  # As in cp_flag.
        if first is None and any(pair >= set(labels) for pair in usual):
            first, reason = labels[0] == "1", f"as is usual; see {keyword('call_code')}"
        if first is None:
            cure = f"pass the code of calls, {keyword('call_code', *labels)}"
            raise records.cell_error(
                role, list(codes).index(labels[0]), f"is not call or put: {cure}"
            )
        known = dict(zip(labels, (float(first), float(not first)), strict=False))
        records.report.note(
            f"In {name!r}, {labels[0]} is a {'call' if first else 'put'}, {reason}."
        )
    for code in (code for code, value in known.items() if np.isnan(value)):
        raise records.cell_error(role, list(codes).index(code), "is not call or put")
    return np.array([known.get(code, np.nan) for code in codes])


def read_types(
    records: Records, symbols: Symbols, strike: np.ndarray, maturity: np.ndarray
) -> np.ndarray:
    """1 for calls, 0 for puts and NaN where the file does not say."""
    sides = records.schema.sides
    labels = np.tile(
        [np.nan if s.is_call is None else s.is_call for s in sides], len(records.schema.rows)
    )
    named = np.array([np.nan if symbol is None else symbol.is_call for symbol in symbols], float)
    if len({tuple(side.columns.get("symbol", ())) for side in sides}) < len(sides):
        named[:] = np.nan  # Two sides that share one symbol cannot both take their type from it.
    types = np.where(np.isnan(named), labels, named)
    # Codes need no deciphering where the symbols give every type.
    if np.isnan(types).any() or any(map(is_type, set(records.texts("type")))):
        own = _column_types(records, strike, maturity)
        # A column's word comes before a symbol's, and a heading's after.
        is_column = records.has_column("type") or records.has_column("is_call")
        types = np.where(np.isnan(types) | (is_column & ~np.isnan(own)), own, types)
    if len(sides) == 2 and len(types) and np.isnan(types).all():
        left = np.arange(len(types)) % 2 == 0
        shown = _are_calls(records, strike, maturity, left)
        reason = (
            "by their prices" if shown is not None else f"as is usual; see {keyword('columns')}"
        )
        records.report.note(f"Calls are on the {'right' if shown is False else 'left'}, {reason}.")
        return (left != (shown is False)).astype(float)
    return types


def read_styles(records: Records) -> np.ndarray:
    """1 for American options, 0 for European ones, and NaN where the file does not say."""

    def of_style(text: str) -> float:
        if _EUROPEAN.fullmatch(text) or _AMERICAN.fullmatch(text):
            return float(not _EUROPEAN.fullmatch(text))
        if not (is_blank(text) or records.hints.exercise):
            cure = f"so the prices decide; see {keyword('exercise')}"
            records.report.warn(f"A style is neither American nor European, {cure}.")
        return np.nan

    def of_type(text: str) -> float:
        return 1.0 if _EARLY_TYPE.search(text) else 0.0 if "euro" in text else np.nan

    tests = {
        "style": of_style,
        "is_american": lambda text: BOOLEANS.get(text, np.nan),
        "type": of_type,
    }
    styles = np.full(len(records), np.nan)
    for role, test in tests.items():
        known = {text: test(text.lower()) for text in dict.fromkeys(records.texts(role))}
        styles = np.fmax(styles, [known[text] for text in records.texts(role)])
    return styles
