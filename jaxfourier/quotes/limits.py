"""How large a file may be. A full SPX chain is 1.5 MB: 10,000 rows and 220,000 cells."""

from .options import Report

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_ROWS = 1_000_000
MAX_CELLS = 10_000_000


def check_size(rows: int, cells: int, report: Report) -> None:
    """Refuse a table beyond the limits, before it is built."""
    for count, limit, unit in ((rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise report.error(f"{count:,} {unit} are over the limit of {limit:,}")
