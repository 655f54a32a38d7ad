"""Blanks and numbers, as people and spreadsheets spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable

_BLANKS = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "nan", "nat"}
    | {"null", "none", "<na>", "#n/a", "#n/a n/a", "#na", "#value!", "#div/0!", "#num!", "\\n"}
    | {"<empty>", "xx"}
)
_LARGEST = 1e30  # Beyond it lie the stand-ins that some feeds send for a missing value.
_DECORATION = re.compile(r"^(?:[A-Z]{3}\s|=)|\s[A-Z]{3}$|[$€£¥₹%\"]")
_SPACED_GROUP = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SCIENTIFIC = r"(?:\d+(?:[{0}]\d*)?|[{0}]\d+)(?:[eE][+-]?\d+)?"
_SPELLINGS = {
    ".": re.compile(
        rf"[+-]?(?:{_SCIENTIFIC.format('.')}|[1-9]\d?\d?(?:,\d\d\d?)*,\d{{3}}(?:\.\d*)?)"
    ),
    ",": re.compile(rf"[+-]?(?:{_SCIENTIFIC.format(',')}|[1-9]\d?\d?(?:\.\d{{3}})+(?:,\d*)?)"),
}


class AmbiguousNumberError(ValueError):
    """A number such as 1,234, where the decimal mark is not known."""


def tidy(text: str) -> str:
    """Without padding, invisible characters, typographic forms or a spreadsheet's guard."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
        text = re.sub("[\u200b-\u200f\u202a-\u202e\u2060\ufeff]", "", text)
    text = text.strip()
    return text.removeprefix("=").strip("'\"").strip() if text[:1] in "='\"" else text


def alphanumeric(text: str) -> str:
    """Lower-case letters and digits only, without accents."""
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", text).lower())


def is_blank(text: str) -> bool:
    """Whether a tidy cell is one of the ways to say that there is no value."""
    return text.lower() in _BLANKS


def _bare(text: str) -> str:
    text = _SPACED_GROUP.sub("", _DECORATION.sub("", text).strip())
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1].strip()
    return "-" + text[:-1] if text.endswith("-") else text


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark shown by the first cell that can be read only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            bare = _bare(cell)
            marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(bare)]
            if len(marks) == 1:
                return marks[0]
    return None


def parse_number(text: str, decimal: str | None) -> float:
    """The number in a tidy cell, or NaN for a blank. `decimal` settles the likes of 1,234.

    A percent sign is ignored: what it means depends on the column.
    """
    if decimal == "." and text.replace(".", "", 1).isdecimal() and len(text) < 30:
        return float(text)
    if is_blank(text):
        return math.nan
    bare = _bare(text) if len(text) < 100 else ""
    if decimal is None and _EITHER.fullmatch(bare):
        raise AmbiguousNumberError(text)
    for mark in ",." if decimal == "," else ".,":
        if _SPELLINGS[mark].fullmatch(bare):
            number = float(bare.replace("," if mark == "." else ".", "").replace(",", "."))
            if abs(number) < _LARGEST:
                return number
    if is_blank(bare) and bare:
        return math.nan
    raise ValueError("is not a number")


def is_number(text: str) -> bool:
    """Whether a tidy cell is a number under either decimal mark."""
    try:
        return not math.isnan(parse_number(text, "."))
    except ValueError:
        return False
