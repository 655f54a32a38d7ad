"""Which quotes a selection leaves out, and why."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.keywords import keyword
from ..core.validation import NON_NEGATIVE, Numbers, as_flags, as_floats

_ROUNDING = 1e-12  # A quote on the end of a range is inside it.


class Measures(NamedTuple):
    """What `Quotes.select` can choose by, for each quote."""

    maturity: np.ndarray
    moneyness: np.ndarray
    delta: np.ndarray
    volume: np.ndarray | None
    open_interest: np.ndarray | None

    def left_out(
        self, ranges: dict[str, Numbers], least: dict[str, Numbers], where: Numbers
    ) -> Iterator[tuple[str, np.ndarray]]:
        """For each limit on a measure, and for `where`, the reason and the quotes that fail it."""
        for name, pair in ranges.items():
            values, (low, high) = getattr(self, name), _range(name, pair)
            is_inside = (values >= low * (1 - _ROUNDING)) & (values <= high * (1 + _ROUNDING))
            yield f"outside the {name} range", ~is_inside
        for name, given in least.items():
            spelt, limit = name.replace("_", " "), _limit(f"min_{name}", given)
            if (values := getattr(self, name)) is None:
                raise ValueError(
                    f"{keyword(f'min_{name}', limit)} cannot be used: these quotes have no {spelt}"
                )
            yield f"with too little {spelt}", np.nan_to_num(values) < limit
        if where is not None:
            mask = np.asarray(as_flags("where", where))
            if mask.shape != self.delta.shape:
                raise ValueError(
                    f"where has shape {mask.shape}, but needs one flag for each of the "
                    f"{len(self.delta):,} quotes, in the order of quotes.strike"
                )
            yield "not selected", ~mask

    def extent(self) -> str:
        """How many quotes there are to select from, and the range of each measure."""
        ranges = (
            f"{name.replace('_', ' ')} {np.nanmin(values):.4g} to {np.nanmax(values):.4g}"
            for name, values in self._asdict().items()
            if values is not None
        )
        return f"{len(self.delta):,} quotes, with {', '.join(ranges)}"


def _range(name: str, pair: Numbers) -> tuple[float, float]:
    try:
        low, high = (
            open_end if end is None else float(as_floats(name, end))
            for end, open_end in zip(pair, (0.0, math.inf), strict=True)
        )
    except (TypeError, ValueError):
        low = high = math.nan
    if not low <= high:
        raise ValueError(
            f"{keyword(name).rstrip('=')} = {pair!r:.60} is not valid: it must be (low, high), "
            "with low <= high. Either may be open"
        )
    return low, high


def _limit(name: str, value: Numbers) -> float:
    spelt = keyword(name).rstrip("=")
    if np.ndim(limit := NON_NEGATIVE.convert(spelt, value)):
        raise ValueError(f"{spelt} must be one number, not an array")
    if name == "min_delta" and limit >= 1:
        raise ValueError(
            f"{keyword(name, limit)} is not valid: it is a decimal, so for {limit:g} delta pass "
            f"{limit / 100:g}"
        )
    return float(limit)
