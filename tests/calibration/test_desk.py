"""Selections, vega weights, Feller's condition, and the records of a fit."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize
from scipy.stats import norm

import jaxfourier as jf

from .test_calibration import (
    CHAINS,
    HESTON,
    MATURITY,
    NOISE,
    STRIKE,
    needs_chains,
    numbers,
    quoted,
    vols_of,
)

FORWARD = 100 * np.exp(0.02 * MATURITY)


def d1(vols):
    return np.log(FORWARD / STRIKE) / (vols * MATURITY**0.5) + vols * MATURITY**0.5 / 2


@pytest.fixture(scope="module")
def vols():
    return vols_of(HESTON) + NOISE


def test_a_selection_keeps_what_passes_every_test_and_counts_the_rest(vols):
    delta = norm.cdf(np.where(STRIKE >= FORWARD, 1, -1) * d1(vols))
    tests = [MATURITY >= 0.25, abs(STRIKE / FORWARD - 1) <= 0.25, delta >= 0.1, STRIKE != 100]
    found = quoted(vols).select((0.25, None), (0.75, 1.25), 0.1, STRIKE != 100)
    np.testing.assert_allclose(found.implied_vol, vols[np.all(tests, axis=0)])
    assert found.dropped["outside the maturity range"] == 9
    assert sum(found.dropped.values()) + len(found) == 45


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"maturity": (5, 9)}, "45 quotes, with maturity 0.05 to 2"),
        ({"moneyness": (1.2, 0.8)}, "low <= high"),
        ({"min_delta": 5}, "pass 0.05"),
        ({"min_volume": 1}, "have no volume"),
        ({"where": [True] * 3}, "each of the 45"),
        ({"where": np.arange(45) < 3}, "leaves 3, too few for 5 parameters, of the 45"),
    ],
)
def test_a_bad_selection_says_what_was_there(vols, selection, message):
    with pytest.raises(ValueError, match=message):
        jf.calibrate(HESTON, quoted(vols).select(**selection))


def test_vega_weights_are_shares_of_each_expirys_largest(vols):
    vega = norm.pdf(d1(vols)).reshape(5, 9)
    weights = (vega / vega.max(axis=1, keepdims=True)).ravel()
    fit = jf.calibrate(jf.BlackScholes, quoted(vols), weights="vega")
    assert fit.model.sigma == pytest.approx(np.average(vols, weights=weights**2), abs=1e-6)


def test_fellers_condition_gives_the_best_fit_on_its_edge(vols):
    def on_edge(v0, kappa, theta, rho):
        return jf.Heston(v0, kappa, theta, np.sqrt(2 * kappa * theta), rho)

    fit = jf.calibrate(HESTON, quoted(vols), feller=True)
    peer = optimize.least_squares(
        lambda x: vols_of(on_edge(*x)) - vols, [0.05, 3, 0.07, -0.6], x_scale="jac", xtol=1e-12
    )
    assert (fit.feller, fit.status) == (True, "on bound")
    np.testing.assert_allclose(numbers(fit.model), numbers(on_edge(*peer.x)), rtol=2e-3)
    with pytest.raises(ValueError, match="feller"):
        jf.calibrate(jf.BlackScholes, quoted(vols), feller=True)


def test_a_fit_is_kept_as_csv_and_json(vols, tmp_path):
    fit = jf.calibrate(HESTON, quoted(vols))
    fit.to_csv(tmp_path / "fit.csv")
    rows = list(csv.DictReader((tmp_path / "fit.csv").read_text("utf-8").splitlines()))
    np.testing.assert_allclose([float(row["market_vol"]) for row in rows], vols)
    np.testing.assert_allclose([float(x["model_vol"]) for x in rows], vols_of(fit.model), atol=1e-7)
    summary = json.loads(json.dumps(fit.summary(), allow_nan=False))
    wings = norm.cdf(np.where(STRIKE >= FORWARD, 1, -1) * d1(vols)) < 0.05
    expected = 100 * np.sqrt(np.mean((vols_of(fit.model) - vols)[wings] ** 2))
    assert summary["rmse_in_the_wings"] == pytest.approx(expected, rel=1e-4)
    assert summary["parameters"] == fit.parameters
    assert not [note for note in fit.notes if "delta" in note]


@needs_chains
@pytest.mark.slow
def test_the_cures_for_a_fit_that_the_wings_spoiled_work():
    quotes = jf.read_quotes(Path(CHAINS) / "cboe_2025_spy.csv")
    spoiled = jf.calibrate(jf.Heston, quotes)
    assert spoiled.rmse_at_the_money > 2
    assert "weights='vega', or quotes.select(min_delta=0.05)" in " ".join(spoiled.notes)
    for cured in (
        jf.calibrate(jf.Heston, quotes, weights="vega"),
        jf.calibrate(jf.Heston, quotes.select(min_delta=0.05)),
    ):
        assert cured.rmse_at_the_money < 0.45
