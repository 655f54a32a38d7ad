"""The groups of flags that say what to price, and where the result goes."""

from pathlib import Path
from typing import Literal

import typer

from .flags import Flags, flag
from .output import Format
from .parsing import MOST_CONTRACTS, MOST_TO_TUNE, MOST_WITH_GREEKS

MODEL, MARKET, CONTRACTS, OUTPUT = "Model", "Market", "Contracts", "Output"


class ModelFlags(Flags):
    model: str | None = flag(
        MODEL, "NAME", "One of the models below, or a sum such as heston+kou.", "--model", "-m"
    )
    param: list[str] | None = flag(
        MODEL,
        "NAME=X,...",
        "All the parameters of --model, or changes to those of --model-file. May be repeated.",
        "--param",
        "-p",
    )
    model_file: Path | None = flag(
        MODEL, "FILE", "A model and market, as `calibrate --output` writes them."
    )


class MarketFlags(Flags):
    spot: float | None = flag(MARKET, "X", "The underlying's price today.")
    rate: float | None = flag(MARKET, "X", "The continuous interest rate a year: 0.03 for 3%.")
    dividend: float | None = flag(MARKET, "X", "The continuous dividend yield a year.")


class CashMarketFlags(MarketFlags):
    dividends: list[str] | None = flag(
        MARKET,
        "WHEN:X,...",
        "Cash dividends, in place of a yield, as in 0.25:1.5,0.75:1.5. WHEN is years, a tenor, or "
        "with --date a date.",
    )


class ContractFlags(Flags):
    file: Path | None = typer.Argument(
        None,
        metavar="CONTRACTS_FILE",
        help="A CSV file or workbook with strikes and maturities, and perhaps option types, "
        "spot, rate, dividend, forward and discount; and for `price`, each contract's style and "
        f"terms. The limit is {MOST_CONTRACTS:,} contracts: {MOST_WITH_GREEKS:,} with Greeks, "
        f"and {MOST_TO_TUNE:,} where a grid is tuned.",
    )
    strikes: list[str] | None = flag(
        CONTRACTS, "X,...", "Strikes, as in 90,100,110, or first:last:step as in 80:120:5."
    )
    maturities: list[str] | None = flag(
        CONTRACTS, "X,...", "Maturities in years, written like strikes. Each takes every strike."
    )
    option_type: Literal["call", "put"] | None = flag(
        CONTRACTS, "call|put", "For contracts that have no type. The default is call."
    )


class TermFlags(Flags):
    """What a contract pays. They are listed here, since --help cannot import the contracts."""

    contract: str | None = flag(
        CONTRACTS,
        "NAME",
        "european (the default), american, bermudan, barrier, asian, digital, forward-start or "
        "variance-swap.",
        "--contract",
        "--style",
    )
    dates: str | None = flag(
        CONTRACTS,
        "DATES",
        "Of exercise, monitoring or fixing: a count, a word such as monthly, or times as in "
        "0.25,0.5. Without them a barrier or a variance swap is continuous.",
    )
    lower: str | None = flag(CONTRACTS, "X", "The lower barrier.")
    upper: str | None = flag(CONTRACTS, "X", "The upper barrier.")
    knock: str | None = flag(
        CONTRACTS, "out|in", "What reaching a barrier does. The default is out."
    )
    rebate: str | None = flag(
        CONTRACTS, "X", "What a barrier option pays at maturity in place of its payoff."
    )
    average: str | None = flag(
        CONTRACTS, "KIND", "An Asian's: arithmetic (the default) or geometric."
    )
    past: str | None = flag(CONTRACTS, "X,...", "An Asian's fixings so far.")
    start: str | None = flag(
        CONTRACTS, "YEARS", "When a forward start's strike is set. Strikes are then shares: 1."
    )


class OutputFlags(Flags):
    path: Path | None = flag(
        OUTPUT, "FILE", "Write to this file, whole or not at all.", "--output", "-o"
    )
    form: Format | None = flag(
        OUTPUT,
        "FORMAT",
        "table, csv or json; the last two keep every digit. The default follows the name of "
        "--output, or is table.",
        "--format",
    )
