"""`jaxfourier quotes`, and the reading of quotes that `calibrate` shares."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import output
from .flags import flag, refuse, with_groups
from .options import OUTPUT, CashMarketFlags
from .precision import use_doubles
from .reading import QuoteFlags
from .terminal import one_line, progress, say_notes

if TYPE_CHECKING:
    from ..quotes import Quotes

SYNTHETIC_CHAIN = Path(__file__).with_name("synthetic_chain.csv")

QuotesFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="QUOTES_FILE",
        help="Option prices or implied vols from an exchange or a vendor: CSV, JSON, Excel or "
        "Parquet, perhaps compressed. Without it, a small synthetic chain.",
    ),
]


@with_groups
def quotes(
    file: QuotesFile = None,
    path: Path | None = flag(
        OUTPUT,
        "FILE",
        "Write the clean quotes, as .csv or .json that reads back the same.",
        "--output",
        "-o",
    ),
    form: output.Format | None = flag(
        OUTPUT, "FORMAT", "table for the expiries, or csv or json for the quotes.", "--format"
    ),
    *,
    market: CashMarketFlags,
    reading: QuoteFlags,
) -> None:
    """Show what a file of option quotes holds, expiry by expiry. Nothing is fitted."""
    form = output.choose_format(form, path)
    output.check_writable("--output", path, file, reading.rate_file)
    with progress("Reading"):
        use_doubles()
        found = read(file, market, reading)
    heading = [account(file, found), f"Spot {found.market.spot:.10g}"]
    styles = {"days": ".2f", "maturity": ".4f", "forward": ".7g"}
    styles |= dict.fromkeys(("rate", "dividend", "atm_vol"), ".2%")
    summary = output.render(_by_expiry(found), "table", heading, styles)
    output.write(summary if form == "table" else output.render(_clean(found), form, [], {}), path)
    if path is not None and form != "table" and path.is_file() and path.parent != Path("/dev"):
        output.write(summary, None)
    say_notes(found.notes)


def read(file: Path | None, market: CashMarketFlags, reading: QuoteFlags) -> "Quotes":
    from ..quotes import read_quotes
    from .flag_terms import market_fields

    if file is None:
        refuse("describes a quotes file, and none was given", **market.given(), **reading.given())
    options: dict[str, Any] = reading.given() | market_fields(market, reading.date)
    return read_quotes(file or SYNTHETIC_CHAIN, **options)


def source_name(file: Path | None) -> str:
    return one_line(file.name) if file else "a synthetic chain (not market data)"


def account(file: Path | None, found: "Quotes") -> str:
    """How many quotes were kept, and why the others were not."""
    dropped = Counter(found.dropped)
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.most_common())
    kept = f"Read {source_name(file)}: kept {len(found):,} quotes"
    return f"{kept}, dropped {dropped.total():,} ({reasons})" if reasons else kept


def _by_expiry(found: "Quotes") -> output.Columns:
    """The vol at the money is interpolated at the forward, and empty if no strikes surround it."""
    import numpy as np

    from ..quotes import forward_and_discount

    times, starts = np.unique(found.maturity, return_index=True)
    forward, discount = forward_and_discount(found.market, times)
    strikes, vols = np.split(found.strike, starts[1:]), np.split(found.implied_vol, starts[1:])
    columns = {
        "days": 365 * times,
        "maturity": times,
        "quotes": list(map(len, strikes)),
        "lowest": list(map(min, strikes)),
        "highest": list(map(max, strikes)),
        "forward": forward,
        "rate": -np.log(discount) / times,
        "dividend": np.log(found.market.spot / forward / discount) / times,
        "atm_vol": [
            np.interp(*smile, left=np.nan, right=np.nan)
            for smile in zip(forward, strikes, vols, strict=True)
        ],
    }
    return {name: (np.round(cells, 10) + 0).tolist() for name, cells in columns.items()}


def _clean(found: "Quotes") -> output.Columns:
    """One quote a row, under the names by which the reader knows its own files."""
    from ..quotes import forward_and_discount

    forward, discount = forward_and_discount(found.market, found.maturity)
    arrays = {name: getattr(found, name) for name in ("price", "bid", "ask", "bid_vol", "ask_vol")}
    arrays |= {"mid_implied_vol": found.implied_vol, "forward": forward, "discount": discount}
    arrays |= {"volume": found.volume, "open_interest": found.open_interest}
    return {
        "maturity_years": found.maturity.tolist(),
        "strike": found.strike.tolist(),
        "type": ["call" if is_call else "put" for is_call in found.is_call],
        **{name: cells.tolist() for name, cells in arrays.items() if cells is not None},
        "spot": [float(found.market.spot)] * len(found),
    }
