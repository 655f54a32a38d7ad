"""Which columns hold the quotes, and whether they are prices, vols or coins."""

from typing import NamedTuple

import numpy as np

from .curves import groups
from .options import flag
from .records import Records


class Premiums(NamedTuple):
    kind: str  # "prices", "vols" or "coins"
    mid: np.ndarray
    bid: np.ndarray  # NaN throughout where the file has no spreads.
    ask: np.ndarray
    two_sided: bool


def _smiles(
    strike: np.ndarray, maturity: np.ndarray, is_call: np.ndarray, value: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Strikes and values of each expiry and type that has three or more."""
    usable = np.flatnonzero((value > 0) & (strike > 0) & np.isfinite(maturity))
    keys = 3 * np.unique(maturity[usable], return_inverse=True)[1]
    smiles = []
    for group in groups(keys + np.nan_to_num(is_call[usable], nan=2))[:500]:
        strikes, first = np.unique(strike[usable[group]], return_index=True)
        if len(strikes) >= 3:
            smiles.append((strikes, value[usable[group]][first]))
    return smiles


def trend(strike: np.ndarray, maturity: np.ndarray, value: np.ndarray) -> float:
    """From -1 if values always fall with strike, as call prices do, to 1 if they always rise."""
    steps = [np.diff(values) for _, values in _smiles(strike, maturity, 0 * strike, value)]
    return float(np.sign(np.concatenate(steps)).mean()) if steps else 0.0


def _opposed(
    strike: np.ndarray, maturity: np.ndarray, sides: np.ndarray, value: np.ndarray
) -> bool:
    """Whether one side falls with strike as the other rises, which only prices do."""
    first, second = (trend(strike[at], maturity[at], value[at]) for at in (sides == 0, sides == 1))
    return first * second < -0.5


def _could_be_vols(smiles: list[tuple[np.ndarray, np.ndarray]], is_call: np.ndarray) -> bool:
    """Prices climb or fall steeply across strikes. Vols stay of one size, and often turn."""
    if not smiles:
        return False
    verdicts = []
    for strikes, values in smiles:
        slopes = np.diff(values) / np.diff(strikes)
        low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
        one_way = abs(np.sign(slopes).mean()) > 0.7
        tent = np.isnan(is_call).all() and 0 < values.argmax() < len(values) - 1
        steep = high > (1.5 if np.abs(slopes).max() > 0.1 else 4) * low
        verdicts.append(0.01 < middle < 300 and not ((one_way or tent) and steep))
    return bool(np.mean(verdicts) > 0.5)


def _as_decimals(records: Records, roles: list[str], columns: list[np.ndarray]) -> list[np.ndarray]:
    report, name = records.report, records.name(roles[0])
    marked = [records.percent_signs(role) for role in roles]
    if any(signs.any() for signs in marked):
        return [np.where(signs, v / 100, v) for signs, v in zip(marked, columns, strict=True)]
    quoted = columns[-1][columns[-1] > 0]
    typical = np.median(quoted) if quoted.size else 0
    stated = records.options.values
    if stated == "percent-vols" or typical > 5:
        if stated != "percent-vols":
            report.note(f"The vols in {name!r} are around {typical:.3g}, so are read as percent.")
        return [values / 100 for values in columns]
    if typical > 2 and stated is None:
        problem = f"the vols in {name!r}, around {typical:.3g}, may be decimals or percent"
        report.need(problem, flag("values", "vols|percent-vols"))
    return columns


def _choose(records: Records, typed: bool) -> list[str]:
    """The best source of quotes: spreads before single values, and last trades last of all."""
    stated = records.options.values or ""
    sources = [["bid", "ask"], ["bid_vol", "ask_vol"], ["price"], ["implied_vol"], ["last"]]
    if "vols" in stated:
        sources.sort(key=lambda roles: "vol" not in roles[0])
    elif stated:
        sources.sort(key=lambda roles: "vol" in roles[0])
    elif not typed and "implied_vol" in records:
        sources.sort(key=lambda roles: "vol" not in roles[0])
    sources.sort(key=lambda roles: records.layout.named.isdisjoint(roles))
    present = [roles for roles in sources if all(role in records for role in roles)]
    for roles in present:
        if (records.numbers(roles[-1]) > 0).any():
            if roles != present[0]:
                empty, used = records.name(present[0][-1]), records.name(roles[-1])
                records.report.note(f"Column {empty!r} has no quotes, so {used!r} is used.")
            return roles
    if present:
        return present[0]
    header = ", ".join(filter(None, records.layout.header))
    raise records.report.error(
        f"found no bid and ask, price or implied vol among the columns ({header:.200}): "
        f"name one with {flag('columns', 'price=NAME')}"
    )


def read_premiums(
    records: Records, strike: np.ndarray, maturity: np.ndarray, is_call: np.ndarray, crypto: bool
) -> Premiums:
    options, report = records.options, records.report
    typed = options.option_type is not None or len(records.layout.sides) > 1
    roles = _choose(records, typed or not np.isnan(is_call).all())
    columns = [records.numbers(role) for role in roles]
    names = " and ".join(repr(records.name(role)) for role in roles)
    sides = np.arange(len(strike)) % len(records.layout.sides)
    sides = np.where(np.isnan(is_call), sides, is_call)
    smiles = _smiles(strike, maturity, sides, columns[-1])
    kind = (options.values or "").removeprefix("percent-")
    if "vol" in roles[0] and not (kind and records.layout.is_grid):
        if kind not in ("", "vols"):
            raise report.error(f"the file has only vols: leave out {flag('values')}")
        kind = "vols"
        spans = [values.max() / values.min() for _, values in smiles]
        if records.layout.is_grid and spans and np.median(spans) > 5:
            report.need("the grid may hold prices, not vols", flag("values", "prices|vols"))
    elif not kind:
        kind = "prices"
        quoted = columns[-1][columns[-1] > 0]
        if crypto and quoted.size and np.median(quoted) < 1 < np.nanmedian(strike) / 20:
            kind = "coins"
            report.note(f"{names} are read as coins per option; see {flag('values')}.")
        elif not _opposed(strike, maturity, sides, columns[-1]) and _could_be_vols(smiles, is_call):
            kind = "vols"  # So as not to ask for what only prices need.
            report.need(f"{names} look more like vols than prices", flag("values", "vols|prices"))
    if kind == "vols":
        columns = _as_decimals(records, roles, columns)
    if roles == ["last"]:
        report.note(f"The quotes are last trades ({names}), which may be stale.")
    if len(columns) == 1:
        absent = np.full(len(strike), np.nan)
        return Premiums(kind, columns[0], absent, absent, False)
    return Premiums(kind, (columns[0] + columns[1]) / 2, columns[0], columns[1], True)
