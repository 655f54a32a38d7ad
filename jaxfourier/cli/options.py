"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from .output import Format
from .parsing import MOST_CONTRACTS, MOST_TO_TUNE, MOST_WITH_GREEKS


def flag(panel: str, metavar: str | None, text: str, *names: str, **limits: Any) -> Any:
    """An option in one of the panels of --help."""
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, **limits)


MODEL, MARKET, CONTRACTS, OUTPUT = "Model", "Market", "Contracts", "Output"

ContractsFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="CONTRACTS_FILE",
        help="A CSV file or workbook with strikes and maturities, and perhaps option types, "
        "spot, rate, dividend, forward and discount; and for `price`, each contract's style and "
        f"terms. The limit is {MOST_CONTRACTS:,} contracts: {MOST_WITH_GREEKS:,} with Greeks, "
        f"and {MOST_TO_TUNE:,} where a grid is tuned.",
    ),
]

ModelName = Annotated[
    str | None,
    flag(MODEL, "NAME", "One of the models below, or a sum such as heston+kou.", "--model", "-m"),
]
Parameters = Annotated[
    list[str] | None,
    flag(
        MODEL,
        "NAME=X,...",
        "All the parameters of --model, or changes to those of --model-file. May be repeated.",
        "--param",
        "-p",
    ),
]
ModelFile = Annotated[
    Path | None, flag(MODEL, "FILE", "A model and market, as `calibrate --output` writes them.")
]

Spot = Annotated[float | None, flag(MARKET, "X", "The underlying's price today.")]
Rate = Annotated[
    float | None, flag(MARKET, "X", "The continuous interest rate a year: 0.03 for 3%.")
]
Dividend = Annotated[float | None, flag(MARKET, "X", "The continuous dividend yield a year.")]
CashDividends = Annotated[
    list[str] | None,
    flag(
        MARKET,
        "WHEN:X,...",
        "Cash dividends, in place of a yield, as in 0.25:1.5,0.75:1.5. WHEN is years, a tenor, or "
        "with --date a date.",
    ),
]

Strikes = Annotated[
    list[str] | None,
    flag(CONTRACTS, "X,...", "Strikes, as in 90,100,110, or first:last:step as in 80:120:5."),
]
Maturities = Annotated[
    list[str] | None,
    flag(CONTRACTS, "X,...", "Maturities in years, written like strikes. Each takes every strike."),
]
OptionType = Annotated[
    Literal["call", "put"] | None,
    flag(CONTRACTS, "call|put", "For contracts that have no type. The default is call."),
]

Output = Annotated[
    Path | None,
    flag(OUTPUT, "FILE", "Write to this file, whole or not at all.", "--output", "-o"),
]
OutputFormat = Annotated[
    Format | None,
    flag(
        OUTPUT,
        "FORMAT",
        "table, csv or json; the last two keep every digit. The default follows the name of "
        "--output, or is table.",
        "--format",
    ),
]


def given(**flags: Any) -> dict[str, Any]:
    """The flags that the user set."""
    return {name: value for name, value in flags.items() if value is not None}


def refuse(reason: str, **flags: Any) -> None:
    """Raise for the first of these flags that is set, rather than ignore it."""
    for name in given(**flags):
        raise ValueError(f"--{name.replace('_', '-')} {reason}")
