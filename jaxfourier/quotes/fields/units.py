"""Percent or decimal, and years, months or days.

A unit comes from a cell's own sign, the user, the header or the vendor, in that order. Size only
rules a reading out: where two are left, the user is asked.
"""

import numpy as np

from ...core.keywords import keyword
from ...tables.cells import is_blank, is_number
from ...tables.dates import PER_YEAR, parse_tenor
from ..conventions.roles import QUOTE_ROLES, time_unit
from ..hints import CHOICES
from ..layout.records import Records

_PER_UNIT = {"decimal": 1, "percent": 100}
_VOLS = {"decimal": (0.0, 5.0), "percent": (2.0, np.inf)}  # What a file's median can be.
_RATES = {"decimal": (0.0, 1.0), "percent": (0.1, 100.0)}  # What its largest can be.
_LONGEST = 500  # Years. A number beyond it is in another unit, or is a date.
_OWN_DECIMAL = 0.25  # Up to it, a book's column with the package's own name holds decimals.
_UNIT_MISMATCH = 0.2  # The share by which terms may disagree with the expiry dates beside them.
# The longest term that is read as years: if something else suggests years, and if nothing does.
_LIKELY_YEARS, _POSSIBLE_YEARS = 50, 10
_PLAIN_YEARS = 5  # Up to it, whole terms under the package's own name are years beyond doubt.
_MOST_MONTHS = 60  # Beyond it, terms that are not all whole half-years in months are days.


def _possible(size: float, ranges: dict[str, tuple[float, float]]) -> list[str]:
    return [unit for unit, (low, high) in ranges.items() if low < size <= high]


def read_vols(records: Records, roles: list[str]) -> list[np.ndarray]:
    """Columns of vols in one unit, as decimals."""
    report, name, stated = records.report, records.name(roles[0]), records.hints.values
    columns = [records.numbers(role) for role in roles]
    signs = [records.percent_signs(role) for role in roles]
    bare = columns[0 if len(roles) == 3 else -1]
    bare = bare[(bare > 0) & ~signs[0 if len(roles) == 3 else -1]]
    if not bare.size or records.vendor.vol_unit == "stated":
        return columns
    typical = float(np.median(bare))
    units, headed = _possible(typical, _VOLS), records.is_headed_percent(roles[0])
    if stated in ("vols", "percent-vols") and (not headed or units == ["decimal"]):
        units = ["percent"] if stated == "percent-vols" else units[:1]
    elif headed:
        units = ["percent"] if "percent" in units else list(_VOLS)
    elif records.vendor.vol_unit in units:
        units = [str(records.vendor.vol_unit)]
    if len(units) > 1:
        problem = f"the vols in {name!r}, around {typical:.3g}, may be decimals or percent"
        report.need(problem, "values", "vols", "percent-vols")
    elif units == ["percent"] and not (headed or stated == "percent-vols"):
        report.note(f"The vols in {name!r} are around {typical:.3g}, so can only be percent.")
    return [np.where(s, v, v / _PER_UNIT[units[0]]) for s, v in zip(signs, columns, strict=True)]


def read_rates(records: Records, role: str, is_book: bool = False) -> np.ndarray:
    """A column of rates or yields, as decimals."""
    values, signs, name = records.numbers(role), records.percent_signs(role), records.name(role)
    size = np.where(signs, 0, np.nan_to_num(np.abs(values)))
    if not size.any():
        return values
    largest, at = size.max(), int(size.argmax())
    if largest > _RATES["percent"][1]:
        raise records.cell_error(role, at, "is too large for a rate")
    units, declared = _possible(largest, _RATES), records.vendor.rate_unit
    is_own = is_book and name.lower() == role  # The package's names have the package's units.
    if records.is_headed_percent(role) and (records.schema.table.form != "xls" or largest > 1):
        units = ["percent"]
    elif records.hints.rate_unit:
        units = [records.hints.rate_unit]
    elif records.is_headed_percent(role) or (is_own and role == "dividend" and largest > 1):
        units = []  # An xls file hides its percent formats, and a dividend may be cash.
    elif declared:
        units = [declared] if declared in units else []
    elif is_own and largest <= _OWN_DECIMAL:
        units = ["decimal"]
    elif units == ["percent"]:
        records.report.note(f"Column {name!r} reaches {largest:g}, so can only be percent.")
    if len(units) != 1:
        # One unit serves both columns, so it is no remedy for the dividend alone.
        is_second = role == "dividend" and "rate" in records
        option = keyword("dividend") if is_second else keyword("rate_unit", *_PER_UNIT)
        cure = f"write it with a % sign, or pass {option}"
        raise records.cell_error(role, at, f"may be a decimal or a percentage: {cure}")
    return np.where(signs, values, values / _PER_UNIT[units[0]])


def _time_unit(records: Records, terms: np.ndarray, days: np.ndarray | None) -> str:
    """The unit of a column of plain numbers. `days` numbers the expiry dates, if there are any."""
    name, report = records.name("maturity"), records.report
    if stated := records.hints.time_unit or time_unit(name):
        return stated
    known = np.isfinite(terms if days is None else terms + days)
    if days is not None and known.any() and np.ptp(terms[known]) and np.ptp(days[known]):
        length = np.ptp(days[known]) / np.ptp(terms[known]) / 365
        for unit in ("days", "months", "years"):
            if abs(length * PER_YEAR[unit] - 1) < _UNIT_MISMATCH:
                return unit
    terms = terms[np.isfinite(terms)]
    if not terms.any():
        return "years"
    whole, longest = bool((terms % 1 == 0).all()), terms.max()
    # "Maturity" means years everywhere else in the package, unless a surface's look like months.
    is_own = name.lower() in ("maturity", "t", "tau")
    is_list = not any(role in records for role in QUOTE_ROLES)
    like_months = np.isin(terms, (6, 9)).any() and 5 not in terms
    if not whole:
        most = _LIKELY_YEARS if is_own or terms.min() < 0.5 else _POSSIBLE_YEARS
        in_years = (np.median(terms) if is_own else longest) <= most
    else:
        most = _LIKELY_YEARS if is_list else _PLAIN_YEARS if like_months else _POSSIBLE_YEARS
        in_years = is_own and longest <= most
    in_days = longest > _MOST_MONTHS and (terms[terms > 12] % 6 != 0).any()
    if not (in_years or in_days):
        problem = f"column {name!r} runs to {longest:g} in no stated unit"
        report.need(problem, "time_unit", *CHOICES["time_unit"])
    elif not (is_own and in_years and (longest <= _PLAIN_YEARS or not whole)):
        unit = "years" if in_years else "calendar days"
        report.note(f"Column {name!r} is read as {unit}; see {keyword('time_unit')}.")
    return "days" if in_days and not in_years else "years"


def read_times_to_expiry(records: Records, days: np.ndarray | None = None) -> np.ndarray:
    """The column of times to expiry, in years."""
    number = records.number_parser("maturity")

    def parse(text: str) -> tuple[float, bool]:
        tenor = parse_tenor(text)
        if tenor is None and not (is_number(text) or is_blank(text)):
            raise ValueError("is not a number or a tenor, and the column is not one of full dates")
        return (number(text), False) if tenor is None else (tenor, True)

    parsed = np.array(records.parse("maturity", parse), float).reshape(-1, 2)
    terms, is_tenor = parsed[:, 0], parsed[:, 1] > 0
    unit = _time_unit(records, np.where(is_tenor, np.nan, terms), days)
    years = np.where(is_tenor, terms, terms / PER_YEAR[unit])
    if (years > _LONGEST).any():
        problem = f"is over {_LONGEST} years if in {unit}: give dates, or {keyword('time_unit')}"
        raise records.cell_error("maturity", int(np.argmax(years > _LONGEST)), problem)
    return years
