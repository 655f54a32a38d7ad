"""Named columns as a table, CSV or JSON, on stdout or in a file."""

import contextlib
import csv
import errno
import io
import json
import math
import os
import re
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal, TypeAlias

from rich.cells import cell_len

from ..core.files import check_plot_path, descriptor_behind, write_atomically
from .terminal import one_line, uninterrupted

Format: TypeAlias = Literal["table", "csv", "json"]
Cell: TypeAlias = str | float | None  # None and NaN are shown as empty.
Columns: TypeAlias = Mapping[str, Sequence[Cell]]

_SUFFIXES: dict[str, Format] = {"": "table", ".txt": "table", ".csv": "csv", ".json": "json"}
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_SIGNED_NUMBER = re.compile(r" *[+-]([0-9.,]+([eE][+-]?[0-9]+)?%?)? *")
# Text of up to this many characters may be paid for in every row, as padding or as a JSON name.
_ORDINARY_WIDTH = 40
_MOST_REPEATED = 50_000_000


def choose_format(asked: Format | None, path: Path | None) -> Format:
    """The format that was asked for, or else the one that the file's name implies."""
    suffix = path.suffix.lower() if path else ""
    if asked is None and suffix not in _SUFFIXES:
        raise ValueError(f"--output {path}: end the name in .csv, .json or .txt, or give --format")
    return asked or _SUFFIXES[suffix]


def check_writable(flag: str, path: Path | None, *others: Path | None) -> None:
    """Fail now, not after the work, if the file cannot be written or is one of the others."""
    if path is None:
        return
    for other in filter(None, others):
        both_exist = path.is_file() and other.is_file()
        if path.samefile(other) if both_exist else os.path.abspath(path) == os.path.abspath(other):
            raise ValueError(f"{flag} {path} would overwrite a file that this run uses")
    try:
        if (descriptor := descriptor_behind(path)) is None:
            _check_file(path)
        elif not (
            _was_passed(descriptor.number) if descriptor.is_own else os.access(path, os.W_OK)
        ):
            raise OSError(errno.EBADF, "it is not open for writing")
    except OSError as error:
        reason = "its folder does not exist" if error.errno == errno.ENOENT else error.strerror
        raise ValueError(f"{flag} {path} cannot be written: {reason}") from None


def _check_file(path: Path) -> None:
    if path.is_dir():
        raise OSError(errno.EISDIR, "it is a folder")
    if path.exists() and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, "it is read-only")
    if path.is_file() and (name := _stream_into(path)):
        # Replacing the file would lose what it holds, and all that the stream writes later.
        raise OSError(errno.EBUSY, f"{name} goes to the same file. To add to it, give /dev/{name}")
    if path.is_file() or not path.exists():
        tempfile.TemporaryFile(dir=Path(os.path.realpath(path)).parent).close()


def _stream_into(path: Path) -> str | None:
    for name, stream in (("stdout", sys.stdout), ("stderr", sys.stderr)):
        with contextlib.suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(stream.fileno())):
                return name
    return None


def _was_passed(number: int) -> bool:
    """Whether the caller opened the descriptor for writing. Python's own are not inheritable."""
    import fcntl  # Only systems that have /dev/fd have it.

    try:
        access = fcntl.fcntl(number, fcntl.F_GETFL) & os.O_ACCMODE
    except OSError:
        return False
    return access != os.O_RDONLY and os.get_inheritable(number)


def check_plot(path: Path | None, *others: Path | None) -> None:
    """`check_writable` for --plot, which also needs a format that Matplotlib knows."""
    if path is not None:
        check_writable("--plot", path, *others)
        check_plot_path(path)


def write(text: str, path: Path | None) -> None:
    """To stdout, or to the file in one step."""
    if path is None:
        encoding = sys.stdout.encoding or "utf-8"
        text = text.encode(encoding, "backslashreplace").decode(encoding)
        # In pieces, because an unbuffered stdout ignores the failure of part of one write.
        sys.stdout.writelines(text[start : start + 4096] for start in range(0, len(text), 4096))
        sys.stdout.flush()
        return
    with uninterrupted:
        write_atomically(path, text.encode(errors="backslashreplace"))


def render(
    columns: Columns, form: Format, heading: Iterable[str], styles: Mapping[str, str]
) -> str:
    """CSV and JSON keep every digit. Only the table has the heading, and the number styles."""
    rows = (map(_or_none, row) for row in zip(*columns.values(), strict=True))
    if form == "json":
        _check_repeated_names(columns)
        records = (json.dumps(dict(zip(columns, row, strict=True))) for row in rows)
        return "[" + ",".join(f"\n  {record}" for record in records) + "\n]\n"
    if form == "csv":
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_as_text, columns))
        writer.writerows(map(_as_text, row) for row in rows)
        return text.getvalue()
    laid_out = [_table_column(name, cells, styles.get(name)) for name, cells in columns.items()]
    lines = ("  ".join(row).rstrip() for row in zip(*laid_out, strict=True))
    return "\n".join([*map(one_line, heading), "", *lines, ""])


def _check_repeated_names(columns: Columns) -> None:
    excess = (max(len(name) - _ORDINARY_WIDTH, 0) * len(cells) for name, cells in columns.items())
    if sum(excess) > _MOST_REPEATED:
        name = max(columns, key=len)
        raise ValueError(
            f"the column name {name[:_ORDINARY_WIDTH] + '...'!r} has {len(name):,} characters, "
            "and JSON would repeat it in every row. Shorten it, or give --format csv"
        )


def _or_none(cell: Cell) -> Cell:
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def _as_text(cell: Cell) -> Cell:
    """An apostrophe keeps a spreadsheet from running the cell as a formula."""
    if not isinstance(cell, str):
        return cell
    is_formula = _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell)
    return ("'" if is_formula else "") + cell.replace("\r\n", "\n").replace("\r", "\n")


def _table_column(name: str, cells: Sequence[Cell], style: str | None) -> list[str]:
    """Padded by hand: a Rich table cuts digits off to fit, and takes minutes on a long chain."""

    def show(cell: Cell) -> str:
        if isinstance(cell, str):
            return one_line(cell)
        return "" if _or_none(cell) is None else format(cell, style or ".10g")

    texts = [one_line(name), *map(show, cells)]
    widths = [len(text) if text.isascii() else cell_len(text) for text in texts]
    # An outlier sticks out of its own row, whole, so that padding stays in proportion to the text.
    limit = max(_ORDINARY_WIDTH, 4 * sum(widths) / len(widths))
    widest = max(width for width in widths if width <= limit)
    is_text = any(isinstance(cell, str) for cell in cells)
    padded = [
        text + " " * (widest - width) if is_text else " " * (widest - width) + text
        for text, width in zip(texts, widths, strict=True)
    ]
    return [padded[0], "-" * widest, *padded[1:]]
