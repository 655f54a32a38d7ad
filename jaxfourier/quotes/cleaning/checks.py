"""The result against itself. What cannot be right is an error, and what is unlikely a warning."""

import numpy as np

from ...core.keywords import keyword
from ...market import Curve, Market
from ...tables.report import Report
from ..curves import accrued, forward_and_discount, groups
from ..fields.chain import OptionChain
from . import parity

# Outside these, a wrong unit or a wrong column is likelier than such a market.
_USUAL_RATES = (-0.015, 0.25)
_USUAL_YIELD = 0.15
_USUAL_VOLS = (0.01, 3.0)
_VOL_GAP = 0.1  # Of the vol. Vendors differ by less over rates, day counts and early exercise.
_REPEAT_GAP = 0.05  # Two quotes of one option at one time differ by less than this share.
_FAR_FROM_SPOT = 5  # No chain has all its strikes this many times above or below the forward.
_SPOT_GAP = 0.003  # A share of spot that the deep calls' own spreads cannot explain.
_FORWARD_GAP = 0.005  # Likewise of a forward, beyond the spreads of the pairs that imply it.
_AT_THE_MONEY = 8  # Strikes of each expiry. Vendors' vols are least alike in the wings.
_MANY_REPEATS = 5  # One option in so many.
_DEEP = 0.05  # A call is deep if its time value is under this share of its intrinsic value.
_LEAST_DEEP, _SOON = 3, 0.1  # So many deep calls, expiring within so many years, show the spot.
# How far two logarithms may differ: at once, and in addition for each year of maturity.
_FORWARD_OFF, _FORWARD_DRIFT = 0.15, 0.5  # The first forward's and spot's, before it is an error.
_DISCOUNT_OFF, _DISCOUNT_DRIFT = 0.002, 0.03  # The discount factor's and parity's.
_STANDARD_ERRORS = 10  # Of parity's discount factor, allowed on top of those.
_YIELD_OFF = 0.001  # Of spot: what may seem to be paid at once, on top of the usual yield.
_NO_VOL = 1e-3  # Feeds send zero, or next to it, for a vol that they lack.


def _days(maturity: float) -> str:
    return f"{365 * maturity:.4g}-day"


def repeats_against_each_other(chain: OptionChain, repeats: np.ndarray, report: Report) -> None:
    """Many different quotes for one option at one time are really different options."""
    at = np.flatnonzero(repeats)
    differ = np.abs(np.log(chain.mid[at] / chain.mid[at - 1])) > _REPEAT_GAP
    if (differ & (chain.time[at] == chain.time[at - 1])).sum() > len(chain) / _MANY_REPEATS:
        report.warn(
            "Many options appear twice with different quotes, and only one is kept. If a column of "
            f"expiries, types or underlyings tells them apart, name it with {keyword('columns')}."
        )


def strikes_against_spot(chain: OptionChain, market: Market, report: Report) -> None:
    forward, _ = forward_and_discount(market, chain.maturity)
    moneyness = chain.strike / forward
    if (moneyness > _FAR_FROM_SPOT).all() or (moneyness < 1 / _FAR_FROM_SPOT).all():
        raise report.error(
            f"strikes run from {chain.strike.min():g} to {chain.strike.max():g}, far from the "
            f"spot of {market.spot:g}: check {keyword('spot')} or pass {keyword('strike_scale')}"
        )


def calls_against_spot(chain: OptionChain, market: Market, report: Report) -> None:
    """With calls alone, the deepest of the first expiry still show where spot was."""
    first = chain.take((chain.maturity == chain.maturity[0]) & (chain.is_call == 1))
    forward, discount = forward_and_discount(market, first.maturity)
    deep = first.mid / discount - (forward - first.strike) < _DEEP * (forward - first.strike)
    if deep.sum() >= _LEAST_DEEP and chain.maturity[0] < _SOON:
        implied = (first.strike + first.mid / discount)[deep] / forward[deep]
        if abs((ratio := np.median(implied)) - 1) > _SPOT_GAP:
            report.warn(
                f"Deep in-the-money calls imply a spot near {market.spot * ratio:.5g}, not "
                f"{market.spot:g}. If the two are of different times, pass {keyword('spot')}."
            )


def forwards_against_spot(
    times: np.ndarray,
    forwards: np.ndarray,
    spot: float,
    rate: float | Curve,
    source: str,
    report: Report,
) -> None:
    if times.size and abs(np.log(forwards[0] / spot)) > _FORWARD_OFF + _FORWARD_DRIFT * times[0]:
        raise report.error(
            f"spot is {spot:g}, but the first forward from {source} is {forwards[0]:g}: "
            f"check {keyword('spot')} and {keyword('strike_scale')}"
        )
    paid = accrued(rate, times) - np.log(forwards / spot)
    for at in np.flatnonzero(np.abs(paid) > _YIELD_OFF + _USUAL_YIELD * times)[:1]:
        implied = spot * np.exp(-paid[0])
        report.warn(
            f"Spot is {spot:g} and the {_days(times[at])} forward {forwards[at]:.6g}, which takes "
            f"a dividend yield of {paid[at] / times[at]:.0%} a year. The vols rest on the "
            f"forwards. If spot is of another time, pass {keyword('spot', implied)}."
        )


def market_against_parity(
    times: np.ndarray,
    forwards: np.ndarray,
    rate: float | Curve,
    pairs: list[parity.Pairs],
    report: Report,
) -> None:
    """Rates against reason, and rates and forwards against what calls and puts imply."""
    rates = np.atleast_1d(rate.zero_rates if isinstance(rate, Curve) else rate)
    for odd in rates[(rates < _USUAL_RATES[0]) | (rates > _USUAL_RATES[1])][-1:]:
        cause = f"American options make parity's too low (see {keyword('exercise')})"
        cause = cause if odd < 0 and pairs else "Check its unit"
        report.warn(f"A rate of {odd:.1%} is unusual. {cause}; {keyword('rate')} sets it.")
    if not pairs:
        return
    last = pairs[-1]
    used, (discount, error) = accrued(rate, np.array(last.maturity)), parity.slope(last)
    allowed = _DISCOUNT_OFF + _DISCOUNT_DRIFT * last.maturity + _STANDARD_ERRORS * error
    if discount > 0 and abs(used + np.log(discount)) > allowed:
        report.warn(
            f"The {_days(last.maturity)} rate is {used / last.maturity:.2%}, but put-call parity "
            f"gives {-np.log(discount) / last.maturity:.2%}. Check the units of rates and prices, "
            f"or for American options pass {keyword('exercise', 'american')}."
        )
    for expiry in pairs:
        implied = parity.forward(expiry, float(np.exp(-accrued(rate, np.array(expiry.maturity)))))
        for forward in forwards[times == expiry.maturity]:
            if abs(forward - implied) > _FORWARD_GAP * forward + np.median(expiry.noise):
                report.warn(
                    f"The file's {_days(expiry.maturity)} forward is {forward:g}, but parity "
                    f"gives {implied:.6g}. To use that, pass {keyword('columns', 'forward=none')}."
                )
                return


def vols(chain: OptionChain, market: Market, report: Report) -> None:
    """A chain of vols, near the money: against reason, and against the file's own."""
    ours, theirs, maturity = chain.mid, chain.file_vol, chain.maturity
    distance = np.abs(np.log(chain.strike / forward_and_discount(market, maturity)[0]))
    near = [group[np.argsort(distance[group])[:_AT_THE_MONEY]] for group in groups(maturity)]
    typical = np.median([np.median(ours[group]) for group in near])
    if not _USUAL_VOLS[0] < typical < _USUAL_VOLS[1]:
        report.warn(
            f"Vols at the money are around {typical:.2%}. Check the unit of the quotes "
            f"({keyword('values')}) and of the maturities ({keyword('time_unit')})."
        )
    near = [known for group in near if (known := group[theirs[group] > _NO_VOL]).size]
    if not near:
        return
    # Whichever unit is nearer, and anywhere within the spread, counts as agreement.
    theirs = theirs / (100 if np.median((theirs / ours)[np.concatenate(near)]) > 10 else 1)
    nearest = np.clip(theirs, chain.bid, chain.ask)
    gaps = np.abs([np.median(nearest[group] / theirs[group]) - 1 for group in near])
    if (gaps > _VOL_GAP).any():
        worst = near[gaps.argmax()]
        report.warn(
            f"At {np.sum(gaps > _VOL_GAP)} of {len(near)} expiries the prices disagree with the "
            f"file's own vols: {np.median(ours[worst]):.1%} against {np.median(theirs[worst]):.1%} "
            f"for the {_days(maturity[worst[0]])} one. Check {keyword('date')} and "
            f"{keyword('spot')}, or fit the file's with {keyword('values', 'vols')}."
        )
