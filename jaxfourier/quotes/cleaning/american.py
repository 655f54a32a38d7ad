"""American quotes: telling that they are, and finding the European quotes that they stand for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...contracts import American
from ...core.arrays import spaced
from ...core.keywords import keyword
from ...market import Curve, Market, is_cash
from ...pricing.implied_vol import implied_vol
from ...tables.report import Report
from ..curves import accrued, as_curve, forward_and_discount, groups, intrinsic, time_value
from ..fields.chain import OptionChain
from ..hints import Hints
from . import american_parity, parity
from .forwards import file_rate, file_spot

_SHORT_EXPIRY = 0.04  # Years. Before it, a gap between spot and forward is mostly one of timing.
_NEAR_EXPIRY = 2.5 * _SHORT_EXPIRY  # Before it, a forward tells the spot well enough.
_LARGEST_ERROR = 0.015  # The standard error beyond which a rate is not determined.
_CLEARLY_LESS = 0.004  # Of spot: more than it moves while a chain is quoted.
_STALE_SHARE = 0.02  # Of the options in the money: so many may be cheap by being stale.
_STEPPED_STRIKES = 4  # Of each expiry and side, with cash dividends.


class EarlyExercise(NamedTuple):
    """What allowing for early exercise has found."""

    pairs: list[parity.Pairs]  # Without their premiums.
    rate: float | Curve | None
    spot: float | None  # As of the options' quotes, if they tell it.


def is_stated(chain: OptionChain, hints: Hints) -> bool | None:
    """Whether the options are American by the user's word or the file's, or None."""
    if hints.exercise is not None:
        return hints.exercise == "american"
    return None if np.isnan(chain.is_american).all() else bool((chain.is_american == 1).any())


def allow_for(
    chain: OptionChain,
    pairs: list[parity.Pairs],
    rate: float | Curve | None,
    hints: Hints,
    report: Report,
) -> EarlyExercise | None:
    """None if the options are European. `rate` is the user's."""
    stated, rate = is_stated(chain, hints), file_rate(chain) if rate is None else rate
    if stated is False or not (stated or pairs):
        return None
    if not pairs:
        _note(hints, stated, report)
        return EarlyExercise(pairs, rate, None)
    spot, is_known = _spot(chain, pairs[0], rate, hints)
    if not stated and (_rules_out_exercise(chain, spot) or not american_parity.is_nonlinear(pairs)):
        return None
    times = np.array([own.maturity for own in pairs])
    found = american_parity.estimate(pairs, spot) if rate is None or not stated else None
    if found and not (stated or found.is_shown):
        return None
    _note(hints, stated, report)
    if not is_known:
        report.warn(f"Early exercise depends on spot, which is not given: pass {keyword('spot')}.")
    if found and rate is None:
        rate = _implied_rate(found, times, bool(stated), report)
    zero_rates = accrued(rate or 0.0, times) / times
    return EarlyExercise(american_parity.without_premiums(pairs, spot, zero_rates), rate, spot)


def _note(hints: Hints, stated: bool | None, report: Report) -> None:
    why = (
        "as was given"
        if hints.exercise
        else "as the file says"
        if stated
        else "as their prices show"
    )
    other = "" if hints.exercise else f"; {keyword('exercise', 'european')} turns that off"
    report.note(
        f"The options are American, {why}. Rates, forwards and vols allow for early exercise, and "
        f"the prices are those of the equivalent European options{other}."
    )


def _spot(
    chain: OptionChain, first: parity.Pairs, rate: float | Curve | None, hints: Hints
) -> tuple[float, bool]:
    """What exercise pays on, and whether it is known. A near forward is of the quotes' own time."""
    spot = file_spot(chain)
    if spot is not None and (first.maturity > _SHORT_EXPIRY or hints.dividend is not None):
        return spot, True
    discount = float(np.exp(-accrued(rate or 0.0, np.array(first.maturity))))
    implied = parity.forward(first, discount) * discount
    return (implied if implied > 0 else first.strike.mean()), first.maturity < _NEAR_EXPIRY


def _rules_out_exercise(chain: OptionChain, spot: float) -> bool:
    """Whether many options are offered for clearly less than exercise would pay."""
    gain = intrinsic(np.array(spot), chain.strike, chain.is_call == 1)
    is_cheap = np.fmax(chain.ask, chain.mid) < gain - _CLEARLY_LESS * spot
    return bool(is_cheap.sum() > _STALE_SHARE * (gain > 0).sum() + 1)


def _implied_rate(
    found: american_parity.ImpliedRates, times: np.ndarray, is_stated: bool, report: Report
) -> float | Curve:
    span = " to ".join(dict.fromkeys(f"{x:.2%}" for x in (found.rates.min(), found.rates.max())))
    problem = "American quotes do not determine the interest rate"
    cure = f"pass {keyword('rate', 0.03)} or {keyword('rate_file')}"
    if found.error > _LARGEST_ERROR and is_stated:
        raise report.error(f"these {problem}: {cure}")
    if found.error > _LARGEST_ERROR:
        report.warn(f"These {problem}, and {span} is a guess: {cure}.")
    else:
        doubt = f", give or take {found.error:.1%}; {keyword('rate')} overrides it"
        doubt = doubt if found.error > parity.NOTABLE_ERROR else ""
        report.note(f"Interest rates come from calls and puts having one vol: {span}{doubt}.")
    return as_curve(times, found.rates)


def as_european(
    chain: OptionChain, market: Market, spot: float | None, hints: Hints, report: Report
) -> OptionChain:
    """Each price becomes the European one at its American vol. Rates are flat to each expiry."""
    strike, maturity, is_call = chain.strike, chain.maturity, chain.is_call == 1
    (forward, discount), spot = forward_and_discount(market, maturity), spot or market.spot
    flat = Market(spot, -np.log(discount) / maturity, np.log(spot / forward / discount) / maturity)
    prices = np.stack([chain.mid, chain.bid, chain.ask])
    vols = np.array(implied_vol(prices, flat, American(strike, maturity, is_call)), float)
    if is_cash(market.dividend):
        vols += _for_cash_dividends(chain, market, vols[0])
    total_vol = np.nan_to_num(vols) * np.sqrt(maturity)
    european = discount * (
        intrinsic(forward, strike, is_call) + time_value(forward, strike, total_vol)
    )
    is_european = (chain.is_american == 0) & (hints.exercise is None)
    mid, bid, ask = np.where(is_european | np.isnan(prices), prices, european)
    lacks_vol = (~(vols > 0) & ~np.isnan(prices))[::2].any(axis=0) & ~is_european
    chain = replace(chain, mid=mid, bid=np.minimum(bid, mid), ask=np.maximum(ask, mid))
    return chain.without(lacks_vol, "no more than exercise pays", report)


def _for_cash_dividends(chain: OptionChain, market: Market, vols: np.ndarray) -> np.ndarray:
    """What they add to the vols of an equal yield. That needs stepping, so it is interpolated."""
    smiles = [
        smile[chain.is_call[smile] == side]
        for smile in groups(chain.maturity)
        for side in (0, 1)
        if (market.dividend.times <= chain.maturity[smile[0]]).any()
    ]
    smiles, change = [smile for smile in smiles if smile.size], np.zeros(len(chain))
    if not smiles:
        return change
    at = np.concatenate([smile[spaced(len(smile), _STEPPED_STRIKES)] for smile in smiles])
    options = American(chain.strike[at], chain.maturity[at], chain.is_call[at] == 1)
    exact = np.full(len(chain), np.nan)
    exact[at] = implied_vol(chain.mid[at], market, options) - vols[at]
    for smile in smiles:
        if (known := smile[~np.isnan(exact[smile])]).size:
            change[smile] = np.interp(chain.strike[smile], chain.strike[known], exact[known])
    return change
