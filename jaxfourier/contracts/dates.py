"""The dates on which a contract is exercised, monitored or fixed: a count, or a list of times."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.arrays import namespace
from ..core.validation import NON_NEGATIVE, Numbers, as_floats, is_traced
from .base import Rule

MOST_DATES = 10_000
SAME_TIME = 1e-12
"""Times that differ by less than this share are one time, reckoned in two ways."""


def as_dates(dates: Numbers) -> Any:
    """A count as an int, or times as an array."""
    if dates is None or isinstance(dates, bool | str):
        raise ValueError(f"dates = {dates!r} is not valid: it must be a count or a list of times")
    if isinstance(dates, range):
        dates = list(dates)
    converted = as_floats("dates", dates)
    if np.ndim(converted) > 1:
        raise ValueError(
            f"dates has shape {converted.shape}, but must be one count or one list of times in "
            "years, which all the contracts share"
        )
    if np.size(converted) > MOST_DATES:
        raise ValueError(f"dates has {len(converted):,} times, and the limit is {MOST_DATES:,}")
    is_whole = np.ndim(converted) == 0 and not is_traced(converted) and converted % 1 == 0
    return int(converted) if is_whole else converted


def date_rules(dates: Any, maturity: Any, least: int = 1) -> Iterator[Rule]:
    """What a count or a list of at least `least` dates must keep to."""
    if np.ndim(dates) == 0:
        is_count = (dates % 1 == 0) & (dates >= least) & (dates <= MOST_DATES)
        text = f"a whole number from {least} to {MOST_DATES:,}, or a list of times in years"
        yield Rule("dates", dates, is_count, text, is_shared=True)
    elif len(dates) == 0:
        yield Rule("dates", [], least == 0, "one date or more", is_shared=True)
    else:
        xp = namespace(dates)
        yield Rule("dates", dates, NON_NEGATIVE.contains(dates), str(NON_NEGATIVE), is_shared=True)
        is_later = xp.append(True, xp.diff(dates) > 0)
        yield Rule("dates", dates, is_later, "after the date before it", is_shared=True)
        slack = max(SAME_TIME, 2 * float(np.finfo(dates.dtype).eps))
        in_time = dates[-1] <= maturity * (1 + slack)
        yield Rule("the last of dates", dates[-1], in_time, "at most the maturity", maturity)
