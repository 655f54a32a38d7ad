"""`jaxfourier price`."""

from . import output
from .flags import flag, with_groups
from .options import OUTPUT, CashMarketFlags, ContractFlags, ModelFlags, OutputFlags, TermFlags
from .precision import use_doubles
from .reading import TableFlags
from .terminal import progress, say_notes

_METHOD = "Method"


@with_groups
def price(
    *,
    model: ModelFlags,
    market: CashMarketFlags,
    contracts: ContractFlags,
    terms: TermFlags,
    method: str = flag(
        _METHOD,
        "NAME",
        "auto, one of the methods below, or the paper's name for one, such as CM-OPT. All "
        "but auto add an error column: the price less auto's.",
        default="auto",
    ),
    grid: list[str] | None = flag(
        _METHOD,
        "NAME=X,...",
        "The method's settings, as in n=256,width=10. Without n, the grid is tuned to --tol.",
    ),
    tol: float | None = flag(
        _METHOD,
        "X",
        "The error allowed. For auto, a share of the larger of spot and strike, by default "
        "each contract's own: 1e-12 if European. For a tuned grid, in price units.",
    ),
    rtol: float | None = flag(
        _METHOD, "X", "For auto, the error allowed as a share of each price."
    ),
    greeks: bool = flag(
        OUTPUT,
        None,
        "Add delta, gamma, theta (a year), rho (per 1.00 of rate), and d_NAME, the "
        "derivative by each model parameter.",
        "--greeks",
        default=False,
    ),
    implied_vol: bool = flag(
        OUTPUT,
        None,
        "Add the model's Black-Scholes vol, as a decimal: right to 1e-8, or left empty.",
        "--implied-vol",
        default=False,
    ),
    out: OutputFlags,
    reading: TableFlags,
) -> None:
    """Price a book, or a grid of one contract. With no arguments, the paper's Bates case."""
    form = output.choose_format(out.form, out.path)
    output.check_writable("--output", out.path, contracts.file, model.model_file)
    with progress("Pricing") as advance:
        from ..books.valuation import value
        from . import inputs, methods, price_table

        use_doubles()
        work = inputs.InputFlags(model, market, contracts, reading, terms.given()).load()
        chosen, described = methods.choose(method, work, grid=grid, tol=tol, rtol=rtol)
        if greeks:
            methods.check_size_for_greeks(work.book, chosen)
        values = value(
            work.book, work.model, work.market, chosen, advance, greeks=greeks, vols=implied_vol
        )
        work.notes.extend(values.notes)
        heading = [*work.heading(), f"Method  {described}"]
        text = price_table.render(
            work, values, form, heading, is_relative=rtol is not None, to_screen=out.path is None
        )
    output.write(text, out.path)
    say_notes(work.notes)
