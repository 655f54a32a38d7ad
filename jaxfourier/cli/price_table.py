"""What `price` prints: a file's own columns, then each trade's terms and values."""

import itertools
import math
import shutil
from collections.abc import Sequence

import numpy as np

from ..books.book import Book
from ..books.valuation import BookValues
from ..models.base import Model
from . import models, output
from .inputs import Inputs
from .output import Cell, Columns

_NARROWEST_SCREEN = 120
_ROWS_TO_MEASURE = 200


def render(
    work: Inputs,
    values: BookValues,
    form: output.Format,
    heading: list[str],
    *,
    is_relative: bool,
    to_screen: bool,
) -> str:
    """Prices have ten decimals, or ten digits if their tolerance `is_relative`."""
    numbers = _numbers(values, work.model)
    styles = dict.fromkeys(numbers, ".6g") | {"error": ".1e", "implied_vol": ".8f"}
    styles["price"] = ".10e" if is_relative else ".10f"
    own = {**_terms(work.book), **numbers}
    table = _with_file_columns(work, own)
    if form == "table" and to_screen and len(table) > len(own) and _is_too_wide(table, styles):
        work.notes.append("The file's other columns do not fit: --format csv keeps them.")
        table = own
    return output.render(table, form, heading, styles)


def _numbers(values: BookValues, model: Model) -> Columns:
    arrays = {k: getattr(values, k) for k in ("price", "error", "delta", "gamma", "theta", "rho")}
    if values.by_parameter is not None:
        names = (f"d_{name}" for name in models.named_values(model))
        arrays.update(zip(names, values.by_parameter, strict=True))
    arrays["implied_vol"] = values.implied_vol
    return {name: (x + 0.0).tolist() for name, x in arrays.items() if x is not None}


def _terms(book: Book) -> Columns:
    terms: dict[str, list[Cell]] = {
        "maturity": book.vanillas.maturity.tolist(),
        "strike": book.vanillas.strike.tolist(),
        "type": ["call" if is_call else "put" for is_call in book.vanillas.is_call],
    }
    if book.is_european:
        return terms
    terms["priced_as"] = [""] * len(book)
    for group in book.groups:
        booking = group.booking
        for row in group.rows:
            terms["priced_as"][row] = booking.name
            if booking.strike == "none":
                terms["strike"][row] = terms["type"][row] = None
    return terms


def _with_file_columns(work: Inputs, own: Columns) -> Columns:
    """The file's columns, then ours. One of ours by name, but not by value, becomes input_NAME."""
    if (file := work.book.file) is None:
        return own
    market = {k: np.broadcast_to(x, len(file)).tolist() for k, x in vars(work.market).items()}
    inputs = {**_terms(work.book), **market}
    merged: dict[str, Sequence[Cell]] = {}
    for index, title in enumerate(file.header):
        cells = [row[index] for row in file.rows]
        name = title.strip() or f"column_{index + 1}"
        ours = name.lower()
        if ours in inputs and all(map(_agree, cells, inputs[ours])):
            merged[ours] = inputs[ours]
        elif title.strip() or any(cells):
            name = f"input_{name}" if ours in own or ours in inputs else name
            spellings = (f"{name}_{copy}" if copy > 1 else name for copy in itertools.count(1))
            merged[next(free for free in spellings if free not in merged)] = cells
    return {**merged, **own}


def _agree(cell: str, value: Cell) -> bool:
    if value is None:
        return not cell.strip()
    try:
        return cell.lower() == value if isinstance(value, str) else math.isclose(float(cell), value)
    except (TypeError, ValueError):
        return False


def _is_too_wide(table: Columns, styles: dict[str, str]) -> bool:
    top = {name: cells[:_ROWS_TO_MEASURE] for name, cells in table.items()}
    width = max(map(len, output.render(top, "table", [], styles).splitlines()))
    return width > max(shutil.get_terminal_size().columns, _NARROWEST_SCREEN)
