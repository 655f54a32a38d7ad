"""Dates, times and tenors."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from .cells import is_number

DAYS_A_YEAR = 365.0
PER_YEAR = {"years": 1, "months": 12, "weeks": 365 / 7, "days": 365, "trading days": 252}

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_ZONES = {
    "z utc gmt": "UTC",
    "et est edt": "America/New_York",
    "ct cst cdt": "America/Chicago",
    "mt mst mdt": "America/Denver",
    "pt pst pdt": "America/Los_Angeles",
    "bst": "Europe/London",
    "cet cest mez mesz": "Europe/Berlin",
    "ist": "Asia/Kolkata",
    "hkt sgt": "Asia/Hong_Kong",
    "jst kst": "Asia/Tokyo",
}
_ZONE_NAMES = {short: name for shorts, name in _ZONES.items() for short in shorts.split()}
_TIME = re.compile(
    r"(?<![\d:])(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s?([ap]\.?m\b\.?)?"
    rf"\s?(?:\(?({'|'.join(_ZONE_NAMES)})\b)?\s?(?:([+-]\d\d?)(?::?(\d\d))?(?!\d))?"
)
_MONTH = rf"(?:{'|'.join(_MONTHS)}|m[äa]rz?|f[ée]v\w*|d[ée]c\w*|ao[ûu]t)\.?"
_DATE_IN_PROSE = re.compile(
    r"(?<![\d.])(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|20\d{6}"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[- ]?{_MONTH}[- ,]*\d{{2,4}}(?!,? +\d{{4}}\b)"
    rf"|\b{_MONTH}[ -]\d\d?(?:st|nd|rd|th)?[, -]+\d{{4}})(?![\d:]|\.\d)"
    rf"(?:(?:[ ,:@t-]|at|um|time)*{_TIME.pattern})?",
    re.IGNORECASE,
)
_TENOR = re.compile(
    r"(\d+(?:[.,]\d+)?)\s?(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)", re.IGNORECASE
)
_EXCEL_EPOCH = datetime(1899, 12, 30)
_EXCEL_DAYS = (20_000, 80_000)  # The serial numbers that pass for dates: 1954 to 2119.


class AmbiguousDateError(ValueError):
    """A date such as 03/04/2024, where the order is not known."""


def parse_tenor(text: str) -> float | None:
    """Years in the likes of 3M, 2 weeks or 1.5Y; None for anything else."""
    match = _TENOR.fullmatch(text)
    if match is None:
        return None
    unit = next(count for name, count in PER_YEAR.items() if name[0] == match[2][0].lower())
    return float(match[1].replace(",", ".")) / unit


def _from_number(text: str) -> datetime:
    """20240621, 240621, a spreadsheet's serial day, or seconds to nanoseconds since 1970."""
    number = float(text.replace(",", "."))
    digits = str(int(number))
    if len(digits) in (6, 8):
        year = int(digits[:-4]) + (2000 if len(digits) == 6 else 0)
        return datetime(year, int(digits[-4:-2]), int(digits[-2:]))
    if _EXCEL_DAYS[0] <= number < _EXCEL_DAYS[1]:
        return _EXCEL_EPOCH + timedelta(seconds=round(number * 86400))
    if len(digits) == 14:
        return datetime.strptime(digits, "%Y%m%d%H%M%S")
    if len(digits) in (10, 13, 16, 19):
        return datetime.fromtimestamp(number / 10 ** (len(digits) - 10), UTC)
    raise ValueError


def split_time(text: str) -> tuple[str, time]:
    """Lower-case text without its time of day, and that time: midnight if there is none."""
    match = _TIME.search(text)
    if match is None:
        return text, time()
    hour, minute, second, half, name, offset, offset_minutes = match.groups()
    hours = int(hour) % 12 + 12 * (half[0] == "p") if half else int(hour)
    zone: tzinfo | None = ZoneInfo(_ZONE_NAMES[name]) if name else None
    if offset:
        minutes = int(offset[0] + (offset_minutes or "0"))
        zone = timezone(timedelta(hours=int(offset), minutes=minutes))
    rest = f"{text[: match.start()]} {text[match.end() :]}"
    return rest, time(hours, int(minute), int(second or 0), tzinfo=zone)


def is_time_of_day(text: str) -> bool:
    return bool(_TIME.fullmatch(text.lower()))


def dates_in(prose: str) -> list[tuple[str, str, str]]:
    """The dates in a sentence, with their times, each between the words before and after it."""
    found = [match for match in _DATE_IN_PROSE.finditer(prose) if possible_dates(match[0])]
    return [(prose[: each.start()], each[0].strip(), prose[each.end() :]) for each in found]


def _day(fields: Iterable[str], order: str) -> datetime | None:
    named = dict(zip(order, fields, strict=True))
    if len(named["y"]) not in (2, 4) or len(named["d"]) > 2:
        return None
    year = int(named["y"])
    year += 0 if len(named["y"]) == 4 else 2000 if year < 80 else 1900
    try:
        return datetime(year, int(named["m"]), int(named["d"]))
    except ValueError:
        return None


def _possible_dates(text: str) -> dict[str, datetime]:
    """The dates that the text could be, by order of fields; under "" if its form settles it."""
    if re.fullmatch(r"[+-]?\d*[.,]?\d+([eE][+-]?\d+)?%?", text):
        return {"": _from_number(text)}
    plain = unicodedata.normalize("NFKD", text.lower()).encode("ascii", "replace").decode()
    plain, clock = split_time(re.sub(r"(?<=[a-z])\?", "", plain))
    numbers = re.findall(r"\d+", plain)
    months = [_MONTHS[word] for word in re.findall("[a-z]+", plain) if word in _MONTHS]
    days: dict[str, datetime | None] = {}
    if months and len(numbers) == 2:
        days[""] = _day([*numbers, str(months[-1])], "ydm" if len(numbers[0]) == 4 else "dym")
    elif len(numbers) == 1 and len(numbers[0]) == 8:
        days[""] = _from_number(numbers[0])
    elif len(numbers) == 3 and not months:
        if len(numbers[0]) == 4:
            days[""] = _day(numbers, "ymd")
        else:
            days = {order: _day(numbers, order) for order in ("dmy", "mdy", "ymd")}
    return {order: datetime.combine(day, clock) for order, day in days.items() if day}


def possible_dates(text: str) -> dict[str, datetime]:
    """Every way to read a tidy cell as a date; empty if there is none."""
    try:
        found = _possible_dates(text) if len(text) < 80 else {}
    except (ValueError, OverflowError, OSError):
        return {}
    return {order: moment for order, moment in found.items() if 1970 <= moment.year < 2200}


def is_written_date(text: str) -> bool:
    """Whether a tidy cell is a date that could not be a price or a strike."""
    return bool(possible_dates(text)) and (not is_number(text) or len(text) == 8)


def _likely(text: str, found: dict[str, datetime]) -> dict[str, datetime]:
    """A two-digit year comes first only between dashes, unless the user says so."""
    return {order: day for order, day in found.items() if order != "ymd" or "-" in text[:3]}


def shared_order(texts: Iterable[str]) -> str | None:
    """The one order of fields that fits every date given."""
    orders = {"dmy", "mdy", "ymd"}
    for text in texts:
        if (found := possible_dates(text)) and "" not in found:
            orders &= _likely(text, found).keys()
    return orders.pop() if len(orders) == 1 else None


def parse_date(text: str, order: str | None) -> datetime:
    """The date in a tidy cell. Midnight stands for a date with no time of day."""
    found = possible_dates(text)
    if "" in found or order in found:
        return found.get("") or found[order or ""]
    if not found or order is not None:
        raise ValueError(f"is not a {order} date" if found else "is not a date with a day and year")
    if len(likely := set(_likely(text, found).values())) == 1:
        return likely.pop()
    raise AmbiguousDateError(text)


def has_time(moment: datetime) -> bool:
    return moment.time() != time()


def days_between(start: datetime, end: datetime) -> float:
    """To the second if both have a time zone, else in whole days."""
    if start.tzinfo and end.tzinfo:
        return (end.timestamp() - start.timestamp()) / 86400
    return end.toordinal() - start.toordinal()
