"""The flags that say how to read a file, each a keyword of `read_quotes`."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from ..core.keywords import named_as_flags
from .options import MARKET, CashDividends, Dividend, Rate, Spot, flag, given

Command = Callable[..., None]
_PANEL = "Reading the file (only where it does not say, or is ambiguous)"


def _text(metavar: str, text: str) -> Any:
    return Annotated[str | None, flag(_PANEL, metavar, text)]


CONTRACT_FLAGS = {
    "date": _text("DATE", "The valuation date, as in 2024-05-03 or '2024-05-03 15:45'."),
    "expiry": _text("WHEN", "The expiry of all rows: a date, a tenor (3M) or years."),
    "expiry_time": _text("HH:MM", "The hour at which options end, as in 16:00 or '16:00 ET'."),
    "date_order": _text("ORDER", "How to read 01/02/03: dmy, mdy or ymd."),
    "time_unit": _text("UNIT", "The unit of maturities: years, months or days."),
    "rate_unit": _text("UNIT", "The unit of the file's rates and yields: decimal or percent."),
    "strike_scale": Annotated[
        float | None, flag(_PANEL, "X", "What to multiply the file's strikes by, such as 0.001.")
    ],
    "call_code": _text("CODE", "What marks a call, where types are codes such as 1 and 2."),
    "decimal": _text("MARK", "The decimal mark: . or ,"),
    "sheet": _text("NAME", "The sheet of a workbook, or the file in a zip archive."),
    "lines": _text("FIRST:LAST", "Where the table is, header included. Either may be left out."),
    "columns": _text("ROLE=NAME,...", "Columns by name or position: strike=Basis,call_bid=3."),
    "encoding": _text("NAME", "The text encoding, such as cp1252."),
}
QUOTE_FLAGS = {
    "spot": Spot,
    "rate": Rate,
    "dividend": Dividend,
    "dividends": CashDividends,
    "rate_file": Annotated[
        Path | None, flag(MARKET, "FILE", "A table of maturities and their zero rates.")
    ],
    "option_type": _text("TYPE", "What all rows are: call, put, or otm for out of the money."),
    "values": _text("KIND", "What the quotes are: prices, vols, percent-vols or coins."),
    "exercise": _text("STYLE", "american or european, whatever the file or its prices show."),
    "underlying": _text("NAME", "The underlying to keep, if there are several."),
    **CONTRACT_FLAGS,
}


def reads(flags: dict[str, Any], argument: str = "reading") -> Callable[[Command], Command]:
    """Give a command these flags. Those that are set arrive together, as one argument."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**arguments: Any) -> None:
            chosen = given(**{name: arguments.pop(name) for name in flags})
            with named_as_flags():
                command(**arguments, **{argument: chosen})

        own = inspect.signature(command).parameters
        parameters = [parameter for name, parameter in own.items() if name != argument]
        parameters += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in flags.items()
        ]
        vars(with_flags)["__signature__"] = inspect.Signature(parameters)
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_flags

    return decorate
