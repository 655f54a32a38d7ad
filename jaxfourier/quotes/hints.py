"""What the user can tell the reader, where a file is silent or ambiguous."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.keywords import keyword
from ..core.validation import FINITE, POSITIVE, unknown_name
from ..market import Curve, Dividends
from ..tables.source import FilePath

CHOICES = {
    "option_type": ("call", "put", "otm"),
    "values": ("prices", "vols", "percent-vols", "coins"),
    "date_order": ("dmy", "mdy", "ymd"),
    "time_unit": ("years", "months", "days"),
    "rate_unit": ("decimal", "percent"),
    "decimal": (".", ","),
    "exercise": ("american", "european"),
}


@dataclass
class Hints:
    """The keywords of `read_quotes`, checked. None means that the user did not say."""

    spot: float | None = None
    date: str | datetime.date | None = None
    rate: float | Curve | None = None
    dividend: float | Curve | Dividends | None = None
    option_type: str | None = None
    expiry: str | float | datetime.date | None = None
    rate_file: FilePath | None = None
    values: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    strike_scale: float | None = None
    decimal: str | None = None
    underlying: str | None = None
    columns: str | Mapping[str, str | int] | None = None
    lines: str | tuple[int, int] | None = None
    call_code: str | int | None = None
    rate_unit: str | None = None
    expiry_time: str | datetime.time | None = None
    exercise: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None:
                setattr(self, name, value := str(value).lower())
                if value not in choices:
                    raise ValueError(unknown_name(keyword(name).rstrip("="), value, choices))
        domains = {"spot": POSITIVE, "strike_scale": POSITIVE, "rate": FINITE, "dividend": FINITE}
        records = {"rate": (Curve,), "dividend": (Curve, Dividends)}
        for name, domain in domains.items():
            value = getattr(self, name)
            if value is None or isinstance(value, records.get(name, ())):
                continue
            if np.ndim(value := domain.convert(keyword(name).rstrip("="), value)):
                raise ValueError(f"{keyword(name)} must be one number, not an array")
            if domain is FINITE and abs(value) > 1:
                raise ValueError(
                    f"{keyword(name, value)} would be {value:.0%} a year, since it is a decimal: "
                    f"for {value:g}% pass {value / 100:g}"
                )
            setattr(self, name, float(value))
        if self.rate is not None and self.rate_file is not None:
            raise ValueError(f"pass {keyword('rate')} or {keyword('rate_file')}, not both")
