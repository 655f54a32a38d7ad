"""Each option's strike, type and style, and which underlying it is on."""

import re

import numpy as np

from ...core.keywords import keyword
from ..curves import groups
from .cells import is_blank, is_type, parse_type
from .grid import UNSUPPORTED_AXIS
from .records import Records
from .symbols import Symbol, parse_symbol
from .vocabulary import FLAGS

Symbols = list[Symbol | None]
Smiles = list[tuple[np.ndarray, np.ndarray]]
_UNPADDED = re.compile(r"\w+ \d{6}[CP]\d{3,6}")
_EUROPEAN = re.compile("e|eur?|euro.*|vanilla|plain.*")
_AMERICAN = re.compile("a|amer.*|bermud.*")
_EARLY_TYPE = re.compile("^[cp]a$|amer|bermud")  # NSE wrote CA and PA.


def read_symbols(records: Records) -> Symbols:
    """The parsed symbols. One that is needed and cannot be read is an error."""
    needed = "strike" not in records or not ("expiry" in records or "term" in records)

    def parse(text: str) -> Symbol | None:
        symbol = parse_symbol(text)
        # A dump of a whole exchange lists futures among its options.
        if symbol is None and needed and not is_blank(text) and text.count("-") != 1:
            raise ValueError("is not an option symbol")
        return symbol

    return records.parse("symbol", parse) if "symbol" in records else [None] * len(records)


def smiles(strike: np.ndarray, maturity: np.ndarray, value: np.ndarray, least: int = 3) -> Smiles:
    """Strikes and values of each expiry that has enough of them."""
    usable = np.flatnonzero((value > 0) & (strike > 0) & np.isfinite(maturity))
    found = []
    for group in groups(maturity[usable])[:500]:
        strikes, first = np.unique(strike[usable[group]], return_index=True)
        if len(strikes) >= least:
            found.append((strikes, value[usable[group]][first]))
    return found


def trend(strike: np.ndarray, maturity: np.ndarray, value: np.ndarray, least: int = 3) -> float:
    """From -1 if values always fall with strike, as call prices do, to 1 if they always rise."""
    steps = [np.diff(values) for _, values in smiles(strike, maturity, value, least)]
    return float(np.sign(np.concatenate(steps)).mean()) if steps else 0.0


def _are_calls(
    records: Records, strike: np.ndarray, maturity: np.ndarray, group: np.ndarray
) -> bool | None:
    """Whether these options are the calls and the others the puts, as prices or deltas show."""
    are_vols = "vols" in (records.hints.values or "")
    for role in () if are_vols else ("ask", "price", "settlement", "last"):
        values = records.clues(role)
        own, other = (trend(strike[at], maturity[at], values[at], 2) for at in (group, ~group))
        if (own * other < 0 and abs(own - other) > 1) or (group.all() and abs(own) > 0.7):
            return own < 0
    delta = np.sign(np.nan_to_num(records.clues("delta")))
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
        known = {code: FLAGS.get(code, known[code]) for code in labels}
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
            raise records.fault(role, list(codes).index(labels[0]), f"is not call or put: {cure}")
        known = dict(zip(labels, (float(first), float(not first)), strict=False))
        records.report.note(
            f"In {name!r}, {labels[0]} is a {'call' if first else 'put'}, {reason}."
        )
    for code in (code for code, value in known.items() if np.isnan(value)):
        raise records.fault(role, list(codes).index(code), "is not call or put")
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
        "is_american": lambda text: FLAGS.get(text, np.nan),
        "type": of_type,
    }
    styles = np.full(len(records), np.nan)
    for role, test in tests.items():
        known = {text: test(text.lower()) for text in dict.fromkeys(records.texts(role))}
        styles = np.fmax(styles, [known[text] for text in records.texts(role)])
    return styles


def _is_vendor_scale(strike: np.ndarray, named: np.ndarray, spot: float, scale: float) -> bool:
    """Whether it is still to be applied: symbols, spot or the strikes can show that it was."""
    if (named > 0).any():
        return bool(np.isclose(strike * scale, named).any())
    if spot > 0:
        return bool(np.nanmedian(strike) / spot > scale**-0.5)
    # Strikes are listed in quarters, or adjusted to the cent.
    cents = np.round(100 * scale * strike[strike > 0], 6)
    return bool(np.mean(cents % 25 == 0) > 0.9 or (np.median(cents) > 5000 and not any(cents % 1)))


def _relative_unit(records: Records, role: str, strike: np.ndarray, spot: float) -> int | None:
    """1 or 100 for strikes that are fractions or percent of spot, and None for prices."""
    low, typical, high = np.quantile(strike[strike > 0], [0, 0.5, 1])
    is_marked = records.percent_signs(role).any()
    unit = 100 if typical >= 5 or is_marked else 1
    if role == "moneyness" or is_marked or records.is_headed_percent(role):
        return unit
    if not (low <= unit <= high < 5 * unit and "implied_vol" in records and spot > 0):
        return None
    # Around 1 or around 100, and nowhere near spot, the strikes of vols can only be relative.
    if not 1 / 3 < typical / spot < 3 and not low <= spot <= high:
        return unit
    if records.schema.grid_labels and abs(spot / unit - 1) > 0.1:
        problem = f"the grid's strikes, {low:g} to {high:g}, may be prices or relative to spot"
        records.report.need(problem, "strike_scale", 1, spot / unit)
    elif records.schema.grid_labels and spot != unit:
        records.report.note(
            f"The grid's strikes are read as prices; see {keyword('strike_scale')}."
        )
    return None


def read_strikes(records: Records, symbols: Symbols, spot: np.ndarray) -> np.ndarray:
    """Strikes in the units of spot, which is NaN if unknown. NaN where there is none."""
    given, report, vendor = records.hints.strike_scale, records.report, records.vendor
    named = np.array([np.nan if symbol is None else symbol.strike for symbol in symbols], float)
    if vendor.strike_scale and not given:
        # Unpadded, a strike in thousandths looks like a whole one.
        is_short = [bool(_UNPADDED.fullmatch(text)) for text in records.texts("symbol")]
        named = np.where(is_short, named / (1 / vendor.strike_scale), named)
    if "strike" not in records and ("moneyness" not in records or (named > 0).any()):
        return named * (given or 1)
    role = "strike" if "strike" in records else "moneyness"
    if UNSUPPORTED_AXIS.search(name := records.name(role)):
        raise report.error(f"convert column {name!r} to strikes or fractions of spot")
    strike = records.numbers(role)
    strike = np.where(records.percent_signs(role), np.round(100 * strike, 10), strike)
    if (strike < 0).any():
        raise records.fault(role, int(np.argmax(strike < 0)), "is not valid: it must be >= 0")
    if given is not None or not (strike > 0).any():
        return strike * (given or 1)
    level = np.median(spot[spot > 0]) if (spot > 0).any() else np.nan
    # Anyone's column may have the thousandths of the symbols beside it.
    scale, override = vendor.strike_scale or 0.001, f"see {keyword('strike_scale')}"
    if (vendor.strike_scale or (named > 0).any()) and _is_vendor_scale(strike, named, level, scale):
        report.note(f"Strikes are divided by {1 / scale:,g}, by the file's convention; {override}.")
        strike = strike / (1 / scale)
    elif vendor.strike_scale:
        report.note(f"Unlike {vendor.name}'s own, these strikes need no scaling; {override}.")
    if (named > 0).any() or not (unit := _relative_unit(records, role, strike, level)):
        return np.where(np.isnan(strike), named, strike)
    if np.isnan(level):
        report.need("the strikes are relative to a spot that is not given", "spot")
        return strike
    report.note(f"Strikes are {'fractions' if unit == 1 else 'percent'} of spot; {override}.")
    return strike / unit * np.where(spot > 0, spot, level)


def read_roots(records: Records, symbols: Symbols) -> list[str]:
    """The symbol's root, else the ticker column, else nothing."""
    tickers = records.texts("underlying")
    return [
        symbol.root if symbol else "" if is_blank(ticker) else ticker.upper()
        for symbol, ticker in zip(symbols, tickers, strict=True)
    ]
