"""`jaxfourier compare`."""

from pathlib import Path

from . import output, parsing
from .flags import flag, with_groups
from .options import OUTPUT, ContractFlags, MarketFlags, ModelFlags, OutputFlags
from .precision import use_doubles
from .reading import TableFlags
from .terminal import progress, say_notes, uninterrupted

_STUDY = "Study"


@with_groups
def compare(
    *,
    model: ModelFlags,
    market: MarketFlags,
    contracts: ContractFlags,
    tol: float = flag(_STUDY, "X", "The error allowed, in price units.", default=1e-4),
    method: list[str] | None = flag(
        _STUDY,
        "NAME,...",
        "Only these methods, named as in this command's table (COS-OPT) or as for price (cos).",
    ),
    plot: Path | None = flag(OUTPUT, "FILE", "Draw error against nodes, as .png, .pdf or .svg."),
    out: OutputFlags,
    reading: TableFlags,
) -> None:
    """Find the grid that each method needs for a tolerance, with its error and its time.

    With no arguments, on the paper's Bates case.
    """
    form = output.choose_format(out.form, out.path)
    output.check_writable("--output", out.path, contracts.file, model.model_file)
    output.check_plot(plot, out.path, contracts.file, model.model_file)
    with progress("Tuning and timing") as advance:
        from ..market import is_cash
        from ..study import comparison as study
        from . import inputs

        use_doubles()
        labels = list(dict.fromkeys(map(_label, parsing.items(method)))) or study.LABELS
        work = inputs.InputFlags(model, market, contracts, reading, terms={}).load()
        work.book.require_european("compare")
        if is_cash(work.market.dividend):
            raise ValueError("compare takes no cash dividends. Give a yield with --dividend")
        parsing.check_size("compare", len(work.book), parsing.MOST_TO_TUNE)
        found = study.compare(
            work.model, work.market, work.book.vanillas, tol, methods=labels, progress=advance
        )
        rows = found.results
        if all(row.method is None for row in rows):
            raise ValueError(rows[-1].note)
        if plot is not None:
            with uninterrupted:
                found.plot(plot)

    table: output.Columns = {
        "method": [row.label for row in rows],
        "range": [row.domain if form == "table" else row.range for row in rows],
        "n": [row.n for row in rows],
        "error": [row.error for row in rows],
        "microseconds": [row.seconds and 1e6 * row.seconds for row in rows],
    }
    goal = f"Goal    an error of at most {tol:g} on {len(work.book):,} contracts"
    styles = {"n": ",", "error": ".1e", "microseconds": ",.0f"}
    output.write(output.render(table, form, [*work.heading(), goal], styles), out.path)
    say_notes([*work.notes, *(f"{row.label}: {row.note}" for row in rows if row.note)])


def _label(name: str) -> str:
    """The paper's name for a method."""
    from ..core.catalogue import GRID_METHODS
    from ..core.validation import unknown_name
    from ..study.comparison import LABELS

    own = {listing.spelling: label for label, listing in GRID_METHODS.items()}
    known = own | {label.lower(): label for label in LABELS}
    for spelt, label in known.items():
        if spelt.replace("-", "") == name.lower().replace("-", "").replace("_", ""):
            return label
    raise ValueError(unknown_name("method", name.lower(), known))
