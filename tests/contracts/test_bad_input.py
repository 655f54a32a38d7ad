"""What cannot be priced is refused by name."""

import numpy as np
import pytest

import jaxfourier as jf

from .support import BLACK, HESTON, MARKET

PUT = jf.American(100, 1, False)
PAYING = jf.Market(100, 0.05, jf.Dividends([0.5], [2.0]))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jf.Bermudan(100, 1, False, [0.5, 0.25]), "0.25.*after the date before"),
        (lambda: jf.Bermudan(100, 1, False, [-0.5, 1]), "-0.5"),
        (lambda: jf.Bermudan(100, 1, False, [0.5, 1.5]), "1.5.*at most the maturity"),
        (lambda: jf.Bermudan(100, 1, False, 10_001), "10001.*10,000"),
        (lambda: jf.Bermudan(100, 1, False, 2.5), "2.5.*whole number"),
        (lambda: jf.Bermudan(100, 1, False, np.linspace(0, 1, 20_000)), "20,000.*10,000"),
        (lambda: jf.Barrier(100, 1, True, 120, 90), "lower = 120.*below upper"),
        (lambda: jf.Barrier(100, 1, True), "needs one barrier"),
        (lambda: jf.Barrier(100, 1, True, 90, knock="off"), "knock 'off'"),
        (lambda: jf.Barrier(100, 1, True, 90, rebate=-1), "rebate = -1"),
        (lambda: jf.Asian(100, 1, True, []), "needs a fixing"),
        (lambda: jf.Asian(100, 1, True, 4, "harmonic"), "average 'harmonic'"),
        (lambda: jf.Asian(100, 1, True, 4, past=[100, -3]), "past.*-3"),
        (lambda: jf.ForwardStart(1, 1, True, 2), "start = 2.*at most the maturity"),
        (lambda: jf.Dividends([1, 0.5], [1, 1]), "in order"),
        (lambda: jf.Dividends([1], [1, 1]), "one length"),
        (lambda: jf.variance_swap(BLACK, MARKET, 0), "maturity = 0"),
    ],
)
def test_a_bad_term_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


class Tilted(jf.Heston):
    def log_cf(self, u, t):
        return super().log_cf(u, t**2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((jf.RoughHeston(0.04, 1, 0.04, 0.3, -0.6, 0.1), MARKET, PUT), "under RoughHeston"),
        ((jf.Sum(BLACK, jf.HullWhite(0.1, 0.01)), MARKET, PUT), "under HullWhite"),
        ((Tilted(0.04, 1, 0.04, 0.3, -0.6), MARKET, PUT), "under Tilted"),
        ((jf.Sum(HESTON, HESTON), MARKET, PUT), "2 variance factors"),
        ((BLACK, MARKET, PUT, jf.COS(128, 10)), "COS prices only payoffs at maturity"),
        ((BLACK, PAYING, jf.Asian(100, 1, True, 4)), "cash Dividends"),
        ((BLACK, PAYING, jf.Barrier(100, 1, True, 90)), "cash Dividends"),
        ((BLACK, jf.Market(100, 0, jf.Dividends([0.5], [120])), PUT), "worth 120.*spot = 100"),
    ],
)
def test_what_does_not_go_together_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jf.price(*arguments)


def test_no_grid_is_tuned_for_a_contract_with_dates():
    with pytest.raises(ValueError, match="only for payoffs at maturity"):
        jf.tune(jf.COS, BLACK, MARKET, PUT, 1e-4)
