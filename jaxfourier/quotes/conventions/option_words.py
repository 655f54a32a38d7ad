"""The words for a call or a put, and for a style of exercise."""

import math
import re

from ...tables.cells import alphanumeric
from .products import is_product

_TYPES = {
    **dict.fromkeys(("c", "call", "calls", "ce", "ca", "calloption"), 1.0),
    **dict.fromkeys(("p", "put", "puts", "pe", "pa", "putoption"), 0.0),
}
_QUALIFIER = re.compile("european|euro|american|bermudan|vanilla")
_STYLE = re.compile("amer|euro|bermud", re.IGNORECASE)


def is_type(text: str) -> bool:
    """Whether a tidy cell says call or put."""
    return not math.isnan(parse_type(text))


def parse_type(text: str) -> float:
    """1 for a call, 0 for a put, NaN for anything else."""
    if (found := _TYPES.get(_QUALIFIER.sub("", alphanumeric(text)))) is not None:
        return found
    sides = set(re.findall("call|put", text[:200].lower()))  # As in "down-and-out put".
    return _TYPES[sides.pop()] if len(sides) == 1 and is_product(text) else math.nan


def is_style(text: str) -> bool:
    """Whether a tidy cell is the name of a style of exercise."""
    return bool(_STYLE.match(text)) and alphanumeric(text).endswith(("amer", "can", "pean", "dan"))
