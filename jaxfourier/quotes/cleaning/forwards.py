"""The market behind a chain. The user's word comes first, then the file's, then parity."""

from dataclasses import replace

import numpy as np

from ...core.keywords import keyword
from ...market import Curve, Dividends, Market, check_dividends, is_cash
from ...tables.report import Report
from ..curves import accrued, as_curve, forward_and_discount, groups, through_forwards
from ..fields.chain import OptionChain
from ..hints import Hints
from . import checks, parity

# Parity's discount factor is believed while |its logarithm| < _SANE_OFF + _SANE_RATE * maturity.
_SANE_OFF, _SANE_RATE = 0.1, 0.6
_SPOT_RANGE = 1.5  # Spots that differ by a greater factor look like several underlyings'.
# Over a few days the gap between spot and forward is mostly timing, not a yield.
_YIELD_SPAN = 0.1  # Years between the first and last expiries, for a yield to be read from them.
_YIELD_TERM = 0.25  # Otherwise what is paid from today is spread over at least so many years.


def parity_pairs(chain: OptionChain) -> list[parity.Pairs]:
    """From a sorted chain of prices without duplicates, where each put precedes its call."""
    calls = np.flatnonzero(chain.repeats("maturity", "strike") & (chain.is_call == 1))
    calls = calls[chain.is_call[calls - 1] == 0]
    half_spread = np.nan_to_num(chain.ask - chain.bid) / 2
    return [
        parity.Pairs(
            chain.maturity[call[0]],
            chain.strike[call],
            chain.mid[call] - chain.mid[call - 1],
            np.hypot(half_spread[call], half_spread[call - 1]),
            chain.mid[call - 1],
        )
        for call in (calls[group] for group in groups(chain.maturity[calls]))
    ]


def coin_forwards(chain: OptionChain, report: Report) -> OptionChain:
    """Fill in any missing forwards. In coins, parity is call - put = 1 - strike / forward."""
    forward = np.full(len(chain), np.nan)
    for expiry in [] if (chain.forward > 0).any() else parity_pairs(chain):
        forward[chain.maturity == expiry.maturity] = np.median(
            expiry.strike / (1 - expiry.difference)
        )
        report.note("The file's forwards are those that its calls and puts imply.")
    return replace(chain, forward=np.fmax(chain.forward, forward))


def by_expiry(maturity: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The maturities that have values, and the median at each."""
    known = np.isfinite(values)
    maturity, values = maturity[known], values[known]
    medians = [np.median(values[group]) for group in groups(maturity)]
    return np.unique(maturity), np.array(medians)


def ask_for_missing(
    chain: OptionChain, pairs: list[parity.Pairs], kind: str, hints: Hints, report: Report
) -> None:
    """Ask for spot and a rate, where nothing in the file stands in for them."""
    has_forward = bool((chain.forward > 0).any())
    has_level = has_forward or pairs or (chain.spot > 0).any()
    if not has_level:
        report.need("no spot or forward, nor call and put prices to imply one", "spot")
    has_rate = hints.rate is not None or hints.rate_file or np.isfinite(chain.rate).any()
    implied = any(len(expiry.strike) > 1 for expiry in pairs)
    if not (has_rate or implied or (has_forward and kind != "prices")):
        report.need("no interest rate", "rate", 0.03, otherwise=keyword("rate_file"))


def _implied_rates(pairs: list[parity.Pairs], report: Report) -> float | Curve:
    times = np.array([expiry.maturity for expiry in pairs])
    discounts, errors = np.array([parity.slope(expiry) for expiry in pairs]).T
    sane = (discounts > 0) & np.isfinite(errors)
    sane[sane] = np.abs(np.log(discounts[sane])) < _SANE_OFF + _SANE_RATE * times[sane]
    if not sane.any():
        raise report.error(
            "calls and puts do not obey put-call parity, which gives a discount factor of "
            f"{np.median(discounts[np.isfinite(errors)]):.3g}: check the columns, "
            f"{keyword('strike_scale')} and {keyword('values')}, or pass {keyword('rate')}"
        )
    rates, error = parity.smooth_rates(
        times, np.where(sane, discounts, 1), np.where(sane, errors, np.inf)
    )
    span = " to ".join(dict.fromkeys(f"{rate:.2%}" for rate in (rates.min(), rates.max())))
    doubt = f", give or take {error:.1%}; {keyword('rate')} overrides it"
    doubt = doubt if error > parity.NOTABLE_ERROR else ""
    report.note(f"Interest rates come from put-call parity: {span}{doubt}.")
    return as_curve(times, rates)


def file_rate(chain: OptionChain) -> float | Curve | None:
    """The file's own rates by expiry, if it has any."""
    has_rate = np.isfinite(chain.rate).any()
    return as_curve(*by_expiry(chain.maturity, chain.rate)) if has_rate else None


def file_spot(chain: OptionChain) -> float | None:
    """The median of the chain's spots, which are the user's if one was given."""
    spots = chain.spot[chain.spot > 0]
    return float(np.median(spots)) if spots.size else None


def _rate(chain: OptionChain, pairs: list[parity.Pairs], report: Report) -> float | Curve:
    if (rate := file_rate(chain)) is not None:
        return rate
    if any(len(expiry.strike) > 1 for expiry in pairs):
        return _implied_rates(pairs, report)
    report.note(f"The rate is 0, which leaves the vols as they are; see {keyword('rate')}.")
    return 0.0


def _spot(chain: OptionChain, report: Report) -> float | None:
    spots, spot = chain.spot[chain.spot > 0], file_spot(chain)
    if spot is None:
        return None
    if spots.max() > _SPOT_RANGE * spots.min():
        raise report.error(
            f"spot runs from {spots.min():g} to {spots.max():g}, as if of several underlyings: "
            f"keep one with {keyword('lines')} or {keyword('columns', 'underlying=NAME')}, "
            f"or pass {keyword('spot')}"
        )
    if np.ptp(spots) > 0:
        report.note(f"Spot varies from {spots.min():g} to {spots.max():g}; the median is used.")
    return spot


def _fill_forwards(
    times: np.ndarray, known: np.ndarray, forwards: np.ndarray, spot: float, rate: float | Curve
) -> np.ndarray:
    """Interpolate dividends between expiries, and continue at their average yield beyond."""
    paid = accrued(rate, known) - np.log(forwards / spot)
    span = known[-1] - known[0]
    since_today = paid[-1] / max(known[-1], _YIELD_TERM)
    tail = (paid[-1] - paid[0]) / span if span > _YIELD_SPAN else since_today
    dividends = np.interp(times, np.append(0, known), np.append(0, paid))
    dividends += tail * np.maximum(times - known[-1], 0)
    return spot * np.exp(accrued(rate, times) - dividends)


def build_market(
    chain: OptionChain,
    pairs: list[parity.Pairs],
    rate: float | Curve | None,
    hints: Hints,
    report: Report,
) -> Market:
    """`rate` is the user's, or the one found for American options."""
    rate = _rate(chain, pairs, report) if rate is None else rate
    spot, dividend = _spot(chain, report), hints.dividend
    known, forwards = by_expiry(chain.maturity, np.where(chain.forward > 0, chain.forward, np.nan))
    source = "the file"
    if not known.size and pairs:
        known, source = np.array([expiry.maturity for expiry in pairs]), "put-call parity"
        discounts = np.exp(-accrued(rate, known))
        forwards = np.array([parity.forward(*each) for each in zip(pairs, discounts, strict=True)])
        if (forwards <= 0).any():
            raise report.error("put-call parity gives a negative forward: check the columns")
    if spot is None:
        if isinstance(dividend, Dividends):
            raise report.error(f"cash dividends need a spot: pass {keyword('spot')}")
        carry = accrued(rate, known[:1]) - accrued(dividend or 0.0, known[:1])
        spot = float(forwards[0] * np.exp(-carry[0]))
        report.note(f"No spot was given: the nearest forward, discounted, stands in: {spot:.6g}.")
    checks.forwards_against_spot(known, forwards, spot, rate, source, report)
    checks.market_against_parity(known, forwards, rate, pairs, report)
    if is_cash(dividend):
        check_dividends(Market(spot, rate, dividend), chain.maturity.max())
    if dividend is not None and known.size:
        stated, _ = forward_and_discount(Market(spot, rate, dividend), known)
        report.note(
            f"Forwards follow {keyword('dividend')}, and differ from those of {source} by up to "
            f"{np.abs(stated / forwards - 1).max():.2%}; leave it out to use those."
        )
    if dividend is not None:
        return Market(spot, rate, dividend)
    if not known.size:
        if np.isfinite(chain.dividend).any():
            return Market(spot, rate, as_curve(*by_expiry(chain.maturity, chain.dividend)))
        report.note(
            f"Nothing gives the forwards, so the dividend yield is 0; see {keyword('dividend')}."
        )
        return Market(spot, rate, 0.0)
    times = np.unique(chain.maturity)
    gaps = len(times) - len(known)
    rest = f"; {gaps} of the {len(times)} expiries take theirs from the others" if gaps else ""
    report.note(f"Forwards come from {source}{rest}.")
    return through_forwards(spot, rate, times, _fill_forwards(times, known, forwards, spot, rate))
