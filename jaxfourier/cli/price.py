"""`jaxfourier price`."""

import itertools
import math
import shutil
from typing import TYPE_CHECKING, Annotated, Any

from . import options, output
from .options import OUTPUT, flag, given
from .precision import use_doubles
from .reading import CONTRACT_FLAGS, reads
from .terminal import progress, say_notes
from .terms import TERM_FLAGS

if TYPE_CHECKING:
    from .job import Job

_METHOD = "Method"


@reads(CONTRACT_FLAGS)
@reads(TERM_FLAGS, "terms")
def price(
    file: options.ContractsFile = None,
    model: options.ModelName = None,
    param: options.Parameters = None,
    model_file: options.ModelFile = None,
    spot: options.Spot = None,
    rate: options.Rate = None,
    dividend: options.Dividend = None,
    dividends: options.CashDividends = None,
    strikes: options.Strikes = None,
    maturities: options.Maturities = None,
    option_type: options.OptionType = None,
    method: Annotated[
        str,
        flag(
            _METHOD,
            "NAME",
            "auto, one of the methods below, or the paper's name for one, such as CM-OPT. All "
            "but auto add an error column: the price less auto's.",
        ),
    ] = "auto",
    grid: Annotated[
        list[str] | None,
        flag(
            _METHOD,
            "NAME=X,...",
            "The method's settings, as in n=256,width=10. Without n, the grid is tuned to --tol.",
        ),
    ] = None,
    tol: Annotated[
        float | None,
        flag(
            _METHOD,
            "X",
            "The error allowed. For auto, a share of the larger of spot and strike, by default "
            "each contract's own: 1e-12 if European. For a tuned grid, in price units.",
        ),
    ] = None,
    rtol: Annotated[
        float | None, flag(_METHOD, "X", "For auto, the error allowed as a share of each price.")
    ] = None,
    greeks: Annotated[
        bool,
        flag(
            OUTPUT,
            None,
            "Add delta, gamma, theta (a year), rho (per 1.00 of rate), and d_NAME, the "
            "derivative by each model parameter.",
            "--greeks",
        ),
    ] = False,
    implied_vol: Annotated[
        bool,
        flag(
            OUTPUT,
            None,
            "Add the model's Black-Scholes vol, as a decimal: right to 1e-8, or left empty.",
            "--implied-vol",
        ),
    ] = False,
    path: options.Output = None,
    form: options.OutputFormat = None,
    *,
    terms: dict[str, str],
    reading: dict[str, Any],
) -> None:
    """Price a book, or a grid of one contract. With no arguments, the paper's Bates case."""
    form = output.choose_format(form, path)
    output.check_writable("--output", path, file, model_file)
    with progress("Pricing") as advance:
        from . import job, methods, results

        use_doubles()
        market = given(spot=spot, rate=rate, dividend=dividend, dividends=dividends)
        source = job.source_of(model, param, model_file, notes := list[str]())
        work = job.gather(
            file, source, market, strikes, maturities, option_type, reading, terms, notes
        )
        chosen, described = methods.choose(method, grid, tol, rtol, work)
        found = results.compute(work, chosen, greeks, implied_vol, advance)

        styles = dict.fromkeys(found, ".6g") | {"error": ".1e", "implied_vol": ".8f"}
        styles["price"] = ".10f" if rtol is None else ".10e"
        own = _terms(work) | {name: (values + 0.0).tolist() for name, values in found.items()}
        table = _with_file_columns(work, own)
        if form == "table" and path is None and _is_too_wide(table, own, styles):
            work.notes.append("The file's other columns do not fit: --format csv keeps them.")
            table = own
        heading = [*work.heading(), f"Method  {described}"]
        text = output.render(table, form, heading, styles)
    output.write(text, path)
    say_notes(work.notes)


def _terms(work: "Job") -> dict[str, list[Any]]:
    contract = work.contract
    terms = {
        "maturity": contract.maturity.tolist(),
        "strike": contract.strike.tolist(),
        "type": ["call" if is_call else "put" for is_call in contract.is_call],
    }
    if work.is_european:
        return terms
    terms["priced_as"] = [""] * len(contract.strike)
    for group in work.groups:
        for row in group.rows:
            terms["priced_as"][row] = group.kind
            if group.kind == "variance swap":
                terms["strike"][row] = terms["type"][row] = None
    return terms


def _with_file_columns(work: "Job", own: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """The file's columns, then ours. One of ours by name, but not by value, becomes input_NAME."""
    if work.table is None:
        return own
    inputs = _terms(work) | work.market_by_row()
    merged: dict[str, list[Any]] = {}
    for index, title in enumerate(work.table.header):
        cells = [row[index] for row in work.table.rows]
        name = title.strip() or f"column_{index + 1}"
        ours = name.lower()
        if ours in inputs and all(map(_agree, cells, inputs[ours])):
            merged[ours] = inputs[ours]
        elif title.strip() or any(cells):
            name = f"input_{name}" if ours in own or ours in inputs else name
            spellings = (f"{name}_{copy}" if copy > 1 else name for copy in itertools.count(1))
            merged[next(free for free in spellings if free not in merged)] = cells
    return merged | own


def _agree(cell: str, value: Any) -> bool:
    if value is None:
        return not cell.strip()
    try:
        return cell.lower() == value if isinstance(value, str) else math.isclose(float(cell), value)
    except (TypeError, ValueError):
        return False


def _is_too_wide(table: output.Columns, own: output.Columns, styles: dict[str, str]) -> bool:
    sample = output.render(
        {name: cells[:200] for name, cells in table.items()}, "table", [], styles
    )
    width = max(map(len, sample.splitlines()))
    return len(table) > len(own) and width > max(shutil.get_terminal_size().columns, 120)
