"""Each option's strike, in the units of spot."""

import re

import numpy as np

from ...core.keywords import keyword
from ..layout.grid import UNSUPPORTED_AXIS
from ..layout.records import Records
from .underlyings import Symbols

_UNPADDED = re.compile(r"\w+ \d{6}[CP]\d{3,6}")
_SYMBOL_SCALE = 0.001  # Symbols give strikes in thousandths.
_IN_QUARTERS = 0.9  # The share of listed strikes, at least, that are whole quarters.
_HIGH_CENTS = 5000  # Above this median, strikes in whole cents count as listed ones too.
_HIGHEST_RELATIVE = 5  # Relative strikes stay below this many spots, so more means percent.
_NEAR_SPOT = 3  # A median strike within this factor of spot may be a price.
_NEAR_UNIT = 0.1  # With spot within this share of 1 or 100, both readings are nearly the same.


def _is_vendor_scale(strike: np.ndarray, named: np.ndarray, spot: float, scale: float) -> bool:
    """Whether it is still to be applied: symbols, spot or the strikes can show that it was."""
    if (named > 0).any():
        return bool(np.isclose(strike * scale, named).any())
    if spot > 0:
        return bool(np.nanmedian(strike) / spot > scale**-0.5)
    # Strikes are listed in quarters, or adjusted to the cent.
    cents = np.round(100 * scale * strike[strike > 0], 6)
    is_adjusted = np.median(cents) > _HIGH_CENTS and not any(cents % 1)
    return bool(np.mean(cents % 25 == 0) > _IN_QUARTERS or is_adjusted)


def _relative_unit(records: Records, role: str, strike: np.ndarray, spot: float) -> int | None:
    """1 or 100 for strikes that are fractions or percent of spot, and None for prices."""
    low, typical, high = np.quantile(strike[strike > 0], [0, 0.5, 1])
    is_marked = records.percent_signs(role).any()
    unit = 100 if typical >= _HIGHEST_RELATIVE or is_marked else 1
    if role == "moneyness" or is_marked or records.is_headed_percent(role):
        return unit
    if not (
        low <= unit <= high < _HIGHEST_RELATIVE * unit and "implied_vol" in records and spot > 0
    ):
        return None
    # Around 1 or around 100, and nowhere near spot, the strikes of vols can only be relative.
    if not 1 / _NEAR_SPOT < typical / spot < _NEAR_SPOT and not low <= spot <= high:
        return unit
    if records.schema.grid_labels and abs(spot / unit - 1) > _NEAR_UNIT:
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
        raise records.cell_error(role, int(np.argmax(strike < 0)), "is not valid: it must be >= 0")
    if given is not None or not (strike > 0).any():
        return strike * (given or 1)
    level = np.median(spot[spot > 0]) if (spot > 0).any() else np.nan
    # Anyone's column may have the thousandths of the symbols beside it.
    scale, override = vendor.strike_scale or _SYMBOL_SCALE, f"see {keyword('strike_scale')}"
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
