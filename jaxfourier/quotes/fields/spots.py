"""Each option's spot and forward."""

import numpy as np

from ..layout.records import Records


def read_spots(records: Records) -> np.ndarray:
    """Each option's spot: the user's, else the file's, else NaN."""
    given = records.hints.spot
    return records.numbers("spot") if given is None else np.full(len(records), given)


def read_forwards(records: Records, maturity: np.ndarray) -> np.ndarray:
    """The file's forwards. One that is stated for the whole file cannot serve several expiries."""
    is_shared = not records.has_column("forward") and len(set(records.texts("forward"))) == 1
    if "forward" in records and is_shared and len(np.unique(maturity)) > 1:
        records.report.note("The one forward outside the table names no expiry, and is unused.")
        return np.full(len(records), np.nan)
    return records.numbers("forward")
