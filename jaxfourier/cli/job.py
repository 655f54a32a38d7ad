"""The contracts, model and market that a command works on, with each assumption noted."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..contracts import European
from ..core.validation import NON_NEGATIVE
from ..market import Curve, Dividends, Market, check_dividends
from ..models.base import Model
from ..quotes import Contracts, forward_and_discount, read_contracts
from ..quotes.hints import Hints
from ..quotes.payoffs import MOST_SHARE, Payoff
from . import models, parsing, terms
from .groups import Group, gather_groups
from .options import given, refuse

_PAPERS_MARKET = {"spot": 100.0, "rate": 0.0319, "dividend": 0.0}
_PAPERS_STRIKES, _PAPERS_MATURITIES = (60, 100, 140), (0.1, 1.0)


@dataclass(frozen=True)
class Job:
    """A flat chain of contracts, with the model and market to price it in."""

    model: Model
    market: Market
    contract: European  # Every row's strike, maturity and side.
    groups: list[Group]  # What they are.
    file: Path | None
    table: Contracts | None
    notes: list[str]

    @property
    def is_european(self) -> bool:
        """Whether `contract` is all that there is to them."""
        return all(group.kind == "european" for group in self.groups)

    def require_european(self, what: str) -> None:
        """For what takes only calls and puts."""
        for group in (group for group in self.groups if group.kind != "european"):
            problem = f"{what} takes only European options, and this one is {group.kind}"
            raise ValueError(self.place(group.rows.min()) + problem)

    def place(self, row: int) -> str:
        """How an error about this row begins."""
        return _place(self.file, self.table, row)

    def market_of(self, group: Group) -> Market:
        """For its rows."""
        by_row = {
            k: x for k, x in vars(self.market).items() if isinstance(x, np.ndarray) and x.ndim
        }
        return self.market._with(**{name: values[group.rows] for name, values in by_row.items()})

    def heading(self) -> list[str]:
        """The model and the market, a line each."""
        numbers = models.named_values(self.model).items()
        model = " ".join(f"{name}={value:.8g}" for name, value in numbers)
        market = " ".join(f"{name}={_summary(value)}" for name, value in vars(self.market).items())
        return [f"Model   {models.title(self.model)} {model}", f"Market  {market}"]

    def market_by_row(self) -> dict[str, list[Any]]:
        """Each contract's spot, rate and dividend."""
        shape = self.contract.strike.shape
        return {name: np.broadcast_to(v, shape).tolist() for name, v in vars(self.market).items()}


class Source(NamedTuple):
    """The model, and any market that comes with it."""

    model: Model
    market: Market | None
    name: str
    is_papers: bool  # Whether no model was named.
    is_changed: bool = False


def _place(file: Path | None, table: Contracts | None, row: int) -> str:
    return "" if table is None else f"{file}: line {table.lines[row]}: "


def gather(
    file: Path | None,
    source: Source,
    market_flags: dict[str, Any],
    strikes: list[str] | None,
    maturities: list[str] | None,
    option_type: str | None,
    reading: dict[str, Any],
    term_flags: dict[str, str],
    notes: list[str],
) -> Job:
    """Flags come first, then the contracts file, then the model file."""
    stored_market, date = source.market, reading.get("date")
    has_dates = "dividends" in market_flags or not term_flags.keys().isdisjoint({"dates", "start"})
    market_flags = terms.with_cash_dividends(market_flags, date)
    Hints(**market_flags)  # Refuses a rate of 3, which means 3%.
    sources: dict[str, dict[str, Any]] = {"the flags": market_flags}
    table = None
    if file is None:
        unused = reading | ({"date": None} if has_dates else {})
        refuse("says how to read a contracts file, and none was given", **unused)
    else:
        refuse("cannot be used with a contracts file", strikes=strikes, maturities=maturities)
        table = read_contracts(file, **(reading | market_flags))
        if table.spot is None and "spot" not in market_flags and stored_market is not None:
            # Strikes may be relative to the model file's spot.
            table = read_contracts(file, spot=stored_market.spot, **(reading | market_flags))
        parsing.check_size(str(file), len(table))
        notes += table.notes
        sources[str(file)] = given(spot=table.spot, rate=table.rate, dividend=table.dividend)
    if stored_market is not None:
        sources[source.name] = vars(stored_market)
    if source.is_papers and not (file or "spot" in market_flags):
        sources["the paper"] = _PAPERS_MARKET
    if table is None or table.forward is None:
        market = _market(sources, file, notes)
    else:
        market = _through_forwards(sources, table.forward, table.maturity, file, notes)

    reader, payoffs = terms.FlagReader(date, notes), table.payoffs if table else None
    if payoffs:
        refuse(f"cannot be used: {file} says what each contract is", **term_flags)
    kind = terms.payoffs(term_flags, [1.0], reader)[0].kind
    if kind == "variance swap":
        refuse("does not apply to a variance swap", strikes=strikes, option_type=option_type)
    if table is None:
        unit = 1.0 if kind == "forward start" else market.spot
        strike, maturity = _grid(
            ["0"] if kind == "variance swap" else strikes, maturities, unit, notes
        )
    else:
        strike, maturity = table.strike, table.maturity
    if kind == "forward start" and (strike > MOST_SHARE).any():
        raise ValueError(
            f"strike {strike.max():g} is not valid: a forward start's is a share of the price at "
            "--start, as in 1"
        )
    if term_flags:
        payoffs = terms.payoffs(term_flags, maturity.tolist(), reader)
    check_dividends(market, maturity)
    notes += _doubts(market, strike, maturity, payoffs) if table else []
    is_demo = not (source.is_changed or market_flags or strikes or maturities or term_flags)
    if "the paper" in sources and is_demo:
        notes = ["This is the paper's Bates case. See --help to price your own."]
    if table is not None and table.is_call is not None:
        refuse(f"cannot be used: {file} gives each contract's type", option_type=option_type)
        is_call = table.is_call
    else:
        is_call = np.full(len(strike), option_type != "put")
        if file and not option_type:
            notes.append(f"{file} has no option types, so these are calls (see --option-type).")
    chain = European(strike, maturity, is_call)
    groups = gather_groups(chain, payoffs, market.spot, functools.partial(_place, file, table))
    return Job(source.model, market, chain, groups, file, table, notes)


def source_of(
    name: str | None, param: list[str] | None, path: Path | None, notes: list[str]
) -> Source:
    """From --model, --param and --model-file."""
    values = models.values_of("--param", param)
    if path is not None:
        model, market = models.load(path, name)
        if any(np.ndim(x) for x in vars(market).values() if not isinstance(x, Curve | Dividends)):
            raise ValueError(f"{path} holds arrays where this command needs single numbers")
        return Source(models.changed(model, values), market, str(path), False)
    if name is not None:
        return Source(models.build(models.kinds_of(name), values), None, "", False)
    changes = ", but for --param" if values else ""
    notes.append(f"The model is the paper's Bates case{changes} (see --model and --model-file).")
    return Source(models.changed(models.papers_model(), values), None, "", True, bool(values))


def _through_forwards(
    sources: dict[str, dict[str, Any]],
    forward: np.ndarray,
    maturity: np.ndarray,
    file: Path | None,
    notes: list[str],
) -> Market:
    """The market with each row's own forward, unless --dividend overrides them."""
    has_spot = any("spot" in fields for fields in sources.values())
    if not has_spot:
        sources[str(file)]["spot"] = forward
    market = _market(sources, file, notes)
    carried, _ = forward_and_discount(Market(market.spot, market.rate), maturity)
    if not has_spot:
        notes.append(f"{file} has no spot, so each row's forward gives it one (see --spot).")
        grown, _ = forward_and_discount(market, maturity)
        return Market(forward * forward / grown, market.rate, market.dividend)
    if "dividend" in sources["the flags"]:
        notes.append(f"The forwards follow --dividend, and those in {file} are unused.")
        return market
    notes.append(f"The forwards in {file} set each row's dividend yield.")
    yields = np.log(carried / forward) / np.where(maturity > 0, maturity, np.inf)
    return Market(market.spot, market.rate, yields)


def _doubts(
    market: Market, strike: np.ndarray, maturity: np.ndarray, payoffs: list[Payoff] | None
) -> list[str]:
    """Warnings about a file's numbers that can be priced, but look to be in another unit."""
    forward, discount = forward_and_discount(market, maturity)
    ratio, years = strike / market.spot, np.maximum(maturity, 0.02)
    carries = np.abs(np.log([discount, forward * discount / market.spot])) / years
    doubts = []
    if payoffs:
        ratio = np.where([x.kind in ("forward start", "variance swap") for x in payoffs], 1, ratio)
    if any(not math.isnan(payoff.level) for payoff in payoffs or ()):
        doubts.append("A barrier that is not said to be up or down is taken not to be reached yet.")
    if (ratio > 20).all() or (ratio < 0.05).all():
        doubts.append("Every strike is far from spot: check --spot and --strike-scale.")
    if carries.max() > 0.25:
        doubts.append(f"A rate or dividend yield reaches {carries.max():.0%} a year: check it.")
    return [f"Warning: {doubt}" for doubt in doubts]


def _market(sources: dict[str, dict[str, Any]], file: Path | None, notes: list[str]) -> Market:
    """Each field from the first source that has it."""
    origins = {
        field: [source for source, fields in sources.items() if field in fields]
        for field in _PAPERS_MARKET
    }
    if not origins["spot"]:
        raise ValueError(f"{f'{file} has' if file else 'there is'} no spot price. Give --spot")
    used = {field: found[0] for field, found in origins.items() if found}
    if "the paper" in used.values():
        taken = [f"{f} {_PAPERS_MARKET[f]:g}" for f in used if used[f] == "the paper"]
        notes.append(f"The market is the paper's: {', '.join(taken)} (see --spot and --rate).")
    elif len({source for found in origins.values() for source in found}) > 1:
        listed = ", ".join(f"{field} from {source}" for field, source in used.items())
        notes.append(f"The market takes its {listed}.")
    if "rate" not in used:
        notes.append("No interest rate was given, so it is 0 (see --rate).")
    return Market(**{field: sources[source][field] for field, source in used.items()})


def _grid(
    strikes: list[str] | None, maturities: list[str] | None, spot: float, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    if strikes is None:
        notes.append("The strikes are 60%, 100% and 140% of spot (see --strikes).")
        levels = [float(f"{spot * percent / 100:.15g}") for percent in _PAPERS_STRIKES]
    else:
        levels = parsing.numbers("--strikes", strikes)
    if maturities is None:
        notes.append("The maturities are 0.1 and 1 years (see --maturities).")
    years = parsing.numbers("--maturities", maturities) if maturities else _PAPERS_MATURITIES
    parsing.check_size("--strikes and --maturities", len(levels) * len(years))
    NON_NEGATIVE.check("strike", min(levels))
    NON_NEGATIVE.check("maturity", min(years))
    return np.tile(levels, len(years)), np.repeat(years, len(levels))


def _summary(value: Any) -> str:
    if isinstance(value, Curve):
        return f"curve({_summary(value.zero_rates)})"
    if isinstance(value, Dividends):
        return f"cash({len(value.times)} of {_summary(value.amounts)})"
    if np.size(value) == 0:
        return "none"
    low, high = np.min(value), np.max(value)
    return f"{low:.10g}" if low == high else f"{low:.6g}..{high:.6g}"
