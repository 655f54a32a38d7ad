"""The recipe of docs/architecture.md: a new contract needs no change to any engine or verb."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import multivariate_normal

import jaxfourier as jf
from jaxfourier.contracts.dated import DatedOption
from jaxfourier.engines.dated.terms import Claim
from jaxfourier.engines.stepping.survival import SURVIVAL, SurvivalTerms

from ..cases import interpreted
from .support import BLACK, MARKET, RATE, SIGMA, SPOT, YIELD

DATES, GROWTH = np.array([0.4, 1.0]), 0.1


class RisingFloor(SurvivalTerms):
    floor: float

    def levels(self):
        return [self.floor]

    def corridor(self, time):
        return self.floor * jnp.exp(GROWTH * time), jnp.inf

    def if_survived(self):
        return [Claim(cash=self.strike)]

    def if_ended(self):
        return 0.0


class NoTouch(DatedOption):
    """Pays `strike` unless the price is at or below a rising floor on one of the dates."""

    floor: float
    dates: np.ndarray
    _default_tol = 1e-8

    def __init__(self, floor):
        super().__init__(100.0, DATES[-1], True)
        self.floor, self.dates = floor, DATES

    def _legs(self, market, method):
        terms = RisingFloor(self.strike, self.maturity, self.floor)
        return (self._leg(terms, market, method, SURVIVAL),)


def exact(floor, spot=SPOT):
    heights = np.log(spot / floor) + (RATE - YIELD - SIGMA**2 / 2 - GROWTH) * DATES
    law = multivariate_normal(cov=SIGMA**2 * np.minimum.outer(DATES, DATES), abseps=1e-12, releps=0)
    return 100 * np.exp(-RATE) * law.cdf(heights)


def test_it_goes_through_the_verbs():
    floors = np.array([80.0, 92.0])
    expected = [exact(floor) for floor in floors]
    np.testing.assert_allclose(jf.price(BLACK, MARKET, NoTouch(floors)), expected, atol=1e-6)
    batch = jf.price_batch(jf.BlackScholes(np.array([0.3, SIGMA])), MARKET, NoTouch(floors))
    np.testing.assert_allclose(batch[1], expected, atol=1e-6)


@pytest.mark.slow
def test_it_differentiates():
    delta = (exact(90, SPOT + 0.01) - exact(90, SPOT - 0.01)) / 0.02
    assert jf.greeks(BLACK, MARKET, NoTouch(90.0)).delta == pytest.approx(delta, rel=1e-5)
    slope = interpreted(jax.grad(lambda floor: jf.price(BLACK, MARKET, NoTouch(floor))))(90.0)
    assert slope == pytest.approx((exact(90.01) - exact(89.99)) / 0.02, rel=1e-5)
