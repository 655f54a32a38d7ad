"""The methods under the paper's names."""

from typing import Any, NamedTuple

from ..core.catalogue import GRID_METHODS
from ..engines.fourier.grids.base import GridMethod


class Variant(NamedTuple):
    """A method's class, and its settings other than the grid."""

    kind: type[GridMethod]
    settings: dict[str, Any]

    def on_grid(self, n: int, reach: float) -> GridMethod:
        """The method with `n` nodes, and `reach` as its limit or width."""
        return self.kind(**{"n": n, **self.settings, self.kind._range: reach})


VARIANTS = {label: Variant(built_in.load(), {}) for label, built_in in GRID_METHODS.items()}
# The paper starts from the plain form, which shares no work between strikes.
VARIANTS = {"DPD": Variant(VARIANTS["DPD-OPT"].kind, {"per_strike": True})} | VARIANTS


def range_of(method: GridMethod) -> float:
    """The method's limit or width."""
    return float(getattr(method, method._range))


def describe_range(kind: type[GridMethod], reach: float) -> str:
    """A range in the paper's notation: "(0, 470]" for frequencies, "L = 13" for COS."""
    return f"L = {reach:.10g}" if kind._range == "width" else f"(0, {reach:.10g}]"
