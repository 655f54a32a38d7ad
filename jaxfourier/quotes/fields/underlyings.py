"""Each option's symbol, and the root that says which underlying it is on."""

from ...tables.cells import is_blank
from ..conventions.symbols import Symbol, parse_symbol
from ..layout.records import Records

Symbols = list[Symbol | None]


def read_symbols(records: Records) -> Symbols:
    """The parsed symbols. One that is needed and cannot be read is an error."""
    needed = "strike" not in records or not ("expiry" in records or "maturity" in records)

    def parse(text: str) -> Symbol | None:
        symbol = parse_symbol(text)
        # A dump of a whole exchange lists futures among its options.
        if symbol is None and needed and not is_blank(text) and text.count("-") != 1:
            raise ValueError("is not an option symbol")
        return symbol

    return records.parse("symbol", parse) if "symbol" in records else [None] * len(records)


def read_roots(records: Records, symbols: Symbols) -> list[str]:
    """The symbol's root, else the ticker column, else nothing."""
    tickers = records.texts("underlying")
    return [
        symbol.root if symbol else "" if is_blank(ticker) else ticker.upper()
        for symbol, ticker in zip(symbols, tickers, strict=True)
    ]
