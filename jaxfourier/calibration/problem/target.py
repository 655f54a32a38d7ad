"""Quotes and weights as the arrays that the solver takes."""

import math
from dataclasses import dataclass, field

import jax
import numpy as np

from ...core.arrays import ArrayT, EitherArray, namespace, spaced
from ...core.validation import NON_NEGATIVE, Numbers, unknown_name
from ...engines.black.formula import black_price
from ...quotes import Quotes, forward_and_discount
from ...runtime.elementwise import Elementwise
from ...runtime.grouping import run_starts
from .objective import Options, QuoteRows

# Starts are compared on about so many expiries, of so many strikes.
_SCOUTED_EXPIRIES, _SCOUTED_STRIKES = 9, 24
_FEW_EXPIRIES = 12  # A surface with no more, and no more quotes than that, is not thinned.
_LEAST_SCOUTED = 48  # Quotes. Scattered ones have few to an expiry, so they keep more expiries.
_black_prices = Elementwise(black_price)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Weighting:
    """How the rows' weights and prices follow from their vols, in NumPy or in JAX."""

    given: Numbers  # What multiplies each error, apart from any vega.
    expiry: EitherArray  # Each row's, numbered from 0.
    in_price: bool = field(metadata={"static": True})
    by_vega: bool = field(metadata={"static": True})

    def rows_at(self, rows: QuoteRows[ArrayT], vol: Numbers) -> QuoteRows[ArrayT]:
        """The same options, quoted at these vols."""
        xp, weight, price = namespace(vol), self.given, 0 * vol
        total = vol * xp.sqrt(rows.maturity)
        # Black's vega over the forward is exp(log_vega) * vega_unit.
        log_vega = -0.5 * (rows.log_strike / total - total / 2) ** 2
        vega_unit = xp.sqrt(rows.maturity / (2 * math.pi))
        if self.by_vega:
            largest = self._largest_of_expiry(log_vega)
            weight = xp.exp(-largest) / vega_unit if self.in_price else xp.exp(log_vega - largest)
        per_vol = weight
        if self.in_price:
            price = (_black_prices if xp is np else black_price)(rows.log_strike, total)
            per_vol = weight * xp.exp(log_vega) * vega_unit
        # Scaled so that an error of one vol point in an average quote counts as 1.
        mean = per_vol.sum() / (weight > 0).sum()
        return rows._replace(vol=vol, price=price, weight=weight * (100 / mean))

    def _largest_of_expiry(self, values: EitherArray) -> EitherArray:
        if isinstance(values, np.ndarray):
            return np.maximum.reduceat(values, run_starts([np.asarray(self.expiry)])[:-1])[
                self.expiry
            ]
        expiry = self.expiry.astype(int)
        return jax.ops.segment_max(values, expiry, len(values))[expiry]


@dataclass(frozen=True)
class Target:
    """One set of quotes, ready to fit."""

    quotes: Quotes
    rows: QuoteRows[np.ndarray]
    options: Options
    weighting: Weighting
    order: np.ndarray  # Each row's quote,
    place: np.ndarray  # and each quote's row.
    asset: np.ndarray  # S exp(-qT), for each quote.

    def thinned(self) -> QuoteRows[np.ndarray]:
        """A spread of the expiries and strikes, to compare starts on."""
        maturity, log_strike = self.rows.maturity, self.rows.log_strike
        used = self.rows.weight > 0
        expiries, counts = np.unique(maturity[used], return_counts=True)
        if counts.sum() <= _SCOUTED_EXPIRIES * _SCOUTED_STRIKES and len(expiries) <= _FEW_EXPIRIES:
            return self.rows
        wanted = max(_SCOUTED_EXPIRIES, math.ceil(_LEAST_SCOUTED / counts.mean()))
        kept = spaced(len(expiries), wanted)
        # Each expiry that is kept stands for those nearest to it.
        nearest = abs(np.arange(len(expiries))[:, None] - kept).argmin(axis=1)
        chosen, repeats = [], []
        for expiry, stands_for in zip(expiries[kept], np.bincount(nearest, counts), strict=True):
            smile = np.flatnonzero(used & (maturity == expiry))
            smile = smile[np.argsort(log_strike[smile])][spaced(len(smile), _SCOUTED_STRIKES)]
            chosen += smile.tolist()
            repeats += [stands_for / len(smile)] * len(smile)
        thin = QuoteRows(*(column[chosen] for column in self.rows))
        return thin._replace(repeats=np.array(repeats))


def make_target(quotes: Quotes, weights: str | Numbers | None, options: Options) -> Target:
    """Normalise, weigh and sort the quotes."""
    forward, discount = forward_and_discount(quotes.market, quotes.maturity)
    asset, order = forward * discount, np.argsort(quotes.maturity, kind="stable")
    maturity, ones = quotes.maturity[order], np.ones(len(order))
    given = np.sqrt(_weights(quotes, weights, bool(options.in_price)))
    weighting = Weighting(
        given=(given * asset if options.in_price else given)[order],
        expiry=np.cumsum(np.diff(maturity, prepend=maturity[0]) > 0),
        in_price=bool(options.in_price),
        by_vega=isinstance(weights, str) and weights == "vega",
    )
    log_strike, vol = np.log(quotes.strike / forward)[order], quotes.implied_vol[order]
    unweighted = QuoteRows(maturity, log_strike, vol, price=0 * vol, weight=ones, repeats=ones)
    rows = weighting.rows_at(unweighted, vol)
    return Target(quotes, rows, options, weighting, order, np.argsort(order), asset)


def _weights(quotes: Quotes, weights: str | Numbers | None, in_price: bool) -> np.ndarray:
    """What multiplies each squared error, apart from any vega. It is at most 1."""
    count = len(quotes.strike)
    if weights is None:
        return np.ones(count)
    if isinstance(weights, str):
        if weights not in ("bid-ask", "vega"):
            raise ValueError(
                unknown_name("weights", weights, ["bid-ask", "vega"]) + ", or an array"
            )
        if weights == "vega":
            return np.ones(count)
        spreads = _spreads(quotes, in_price)
        return (spreads.min() / spreads) ** 2
    given = np.asarray(NON_NEGATIVE.convert("weights", weights), float)
    if given.shape != (count,):
        raise ValueError(
            f"weights has shape {given.shape}, but needs one number for each of the {count} "
            "quotes that were kept, in the order of quotes.strike"
        )
    if not given.any():
        raise ValueError("weights are all 0, which leaves nothing to fit")
    return given / given.max()


def _spreads(quotes: Quotes, in_price: bool) -> np.ndarray:
    """Ask less bid. A locked quote counts as the narrowest of the others."""
    bid, ask = (quotes.bid, quotes.ask) if in_price else (quotes.bid_vol, quotes.ask_vol)
    spreads = np.zeros(1) if bid is None or ask is None else ask - bid
    known = spreads[spreads > 0]
    if not known.size:
        raise ValueError("bid-ask weights need bids and asks that differ; these quotes have none")
    return np.where(spreads > 0, spreads, known.min())
