"""The options of a file on their way to becoming quotes."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from ...tables.report import Report


@dataclass(frozen=True)
class OptionChain:
    """Arrays of one length, with NaN for what the file does not give."""

    strike: np.ndarray
    maturity: np.ndarray
    is_call: np.ndarray  # 1, 0 or NaN.
    is_american: np.ndarray  # 1, 0 or NaN.
    mid: np.ndarray  # Like bid and ask, a price or a decimal vol.
    bid: np.ndarray
    ask: np.ndarray
    spot: np.ndarray
    forward: np.ndarray
    rate: np.ndarray
    dividend: np.ndarray
    file_vol: np.ndarray  # The vol that the file gives beside a price, in the file's own unit.
    volume: np.ndarray
    open_interest: np.ndarray
    root: np.ndarray  # Numbered from the commonest.
    time: np.ndarray  # Of the quote, in seconds.

    def __len__(self) -> int:
        return len(self.strike)

    def take(self, index: np.ndarray) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[index] for f in fields(self)})

    def without(self, unwanted: np.ndarray, reason: str, report: Report) -> Self:
        report.drop(reason, int(unwanted.sum()))
        return self.take(~unwanted)

    def repeats(self, *names: str) -> np.ndarray:
        """Which options equal the one before them in all these fields."""
        same = np.arange(len(self)) > 0
        for name in names:
            values = np.nan_to_num(getattr(self, name), nan=-1)
            same[1:] &= values[1:] == values[:-1]
        return same
