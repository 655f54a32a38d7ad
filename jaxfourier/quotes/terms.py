"""Each option's strike and type, and which underlying it is on."""

import numpy as np

from .cells import is_blank, parse_type, squash
from .grid import UNSUPPORTED_AXIS
from .options import flag
from .records import Records
from .symbols import Symbol, parse_symbol

Symbols = list[Symbol | None]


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


def read_types(records: Records, symbols: Symbols) -> np.ndarray:
    """1 for calls, 0 for puts and NaN where the file does not say."""
    layout = records.layout
    sources = []
    if "type" in records:
        sources.append(records.parse("type", parse_type))
    if "is_call" in records:
        sources.append(records.parse("is_call", lambda text: parse_type(text, boolean=True)))
    labels = [np.nan if side.is_call is None else side.is_call for side in layout.sides]
    named = [np.nan if symbol is None else symbol.is_call for symbol in symbols]
    # Two sides that share one symbol column cannot both take their type from it.
    shared = len({side.columns.get("symbol") for side in layout.sides}) < len(layout.sides)
    sources += [labels * len(layout.rows)] if shared else [named, labels * len(layout.rows)]
    headings = {"call": 1.0, "put": 0.0, "": np.nan}
    sources.append(records.by_row([headings[kind] for _, kind in layout.headings]))
    types = np.full(len(records), np.nan)
    for source in sources:
        types = np.where(np.isnan(types), np.array(source, float), types)
    return types


def read_strikes(records: Records, symbols: Symbols, spot: np.ndarray | float) -> np.ndarray:
    """Strikes in the units of spot, which is NaN if unknown. NaN where there is none."""
    options, report = records.options, records.report
    named = np.array([np.nan if symbol is None else symbol.strike for symbol in symbols])
    if "strike" not in records and ("moneyness" not in records or (named > 0).any()):
        return named * (options.strike_scale or 1)
    role = "strike" if "strike" in records else "moneyness"
    if UNSUPPORTED_AXIS.search(name := records.name(role)):
        raise report.error(f"convert column {name!r} to strikes or fractions of spot")
    strike = records.numbers(role)
    if (strike < 0).any():
        raise records.fault(role, int(np.argmax(strike < 0)), "is not valid: it must be >= 0")
    if options.strike_scale is not None or not (strike > 0).any():
        return strike * (options.strike_scale or 1)
    if (named > 0).any():
        thousandths = np.isclose(strike, 1000 * named).any()
        return np.where(np.isnan(strike), named, strike / 1000 if thousandths else strike)
    known = np.asarray(spot)[np.asarray(spot) > 0]
    level, typical = np.median(known) if known.size else np.nan, np.median(strike[strike > 0])
    override = f"see {flag('strike_scale')}"
    if _in_thousandths(records, strike, typical / level):
        report.note(f"Strikes are divided by 1,000, as OptionMetrics requires; {override}.")
        return strike / 1000
    # Around 1 or around 100, and nowhere near spot, a grid's strikes can only be relative.
    low, high = np.nanmin(strike), np.nanmax(strike)
    unit = 1 if typical < 5 else 100
    far = not 1 / 3 < typical / level < 3 and not low <= level <= high and known.size
    could_be = low <= unit <= high < 5 * unit and "implied_vol" in records
    if not (role == "moneyness" or records.percent_signs(role).any() or (far and could_be)):
        if could_be and records.layout.is_grid and level != unit:
            report.note(f"The grid's strikes are read as prices, not relative to spot; {override}.")
        return strike
    if not known.size:
        report.need("the strikes are relative to a spot that is not given", flag("spot"))
        return strike
    report.note(
        f"Strikes are read as {'fractions' if unit == 1 else 'percent'} of spot; {override}."
    )
    return strike / unit * spot


def _in_thousandths(records: Records, strike: np.ndarray, over_spot: float) -> bool:
    names = set(map(squash, records.layout.header))
    if "strikeprice" not in names or not names & {"exdate", "cpflag", "bestoffer"}:
        return False
    return bool(over_spot > 30 if over_spot > 0 else np.mean(strike % 250 == 0) > 0.9)


def read_roots(records: Records, symbols: Symbols) -> list[str]:
    """The symbol's root, else the ticker column, else nothing."""
    tickers = records.texts("underlying")
    return [
        symbol.root if symbol else "" if is_blank(ticker) else ticker.upper()
        for symbol, ticker in zip(symbols, tickers, strict=True)
    ]
