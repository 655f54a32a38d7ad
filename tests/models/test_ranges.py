"""Each parameter's valid range, as docs/models.md gives it."""

import dataclasses
import math

import numpy as np
import pytest

import jaxfourier as jf

from ..cases import HESTON

BATES = jf.Bates(0.04, 1.0, 0.05, 0.6, -0.7, 0.3, -0.1, 0.2)
MERTON = jf.Merton(0.2, 1.0, -0.1, 0.1)
KOU = jf.Kou(0.2, 1.0, 0.3, 20.0, 10.0)
VARIANCE_GAMMA = jf.VarianceGamma(0.2, 0.3, -0.1)
CGMY = jf.CGMY(1.0, 5.0, 9.0, 0.5)
BELOW_0, ABOVE_0, ABOVE_1 = -1e-300, 1e-300, math.nextafter(1, 2)


@pytest.mark.parametrize(
    ("model", "names", "inside", "outside"),
    [
        (jf.BlackScholes(0.2), "sigma", 0, BELOW_0),
        (HESTON, "v0 kappa theta sigma", 0, BELOW_0),
        (HESTON, "rho", 1, ABOVE_1),
        (HESTON, "rho", -1, -ABOVE_1),
        (BATES, "jump_intensity jump_std", 0, BELOW_0),
        (MERTON, "sigma jump_intensity jump_std", 0, BELOW_0),
        (KOU, "sigma jump_intensity p_up", 0, BELOW_0),
        (KOU, "p_up", 1, ABOVE_1),
        (KOU, "eta_up", ABOVE_1, 1),
        (KOU, "eta_down", ABOVE_0, 0),
        (VARIANCE_GAMMA, "sigma", 0, BELOW_0),
        (VARIANCE_GAMMA, "nu", ABOVE_0, 0),
        (jf.NIG(8.0, -3.0, 0.4), "delta", 0, BELOW_0),
        (CGMY, "C", 0, BELOW_0),
        (CGMY, "G", ABOVE_0, 0),
        (CGMY, "M", ABOVE_1, 1),
        (CGMY, "Y", math.nextafter(2, 0), 2),
    ],
)
def test_a_range_ends_where_it_is_said_to(model, names, inside, outside):
    for name in names.split():
        dataclasses.replace(model, **{name: inside})
        with pytest.raises(ValueError, match=f"{name} = .* is not valid"):
            dataclasses.replace(model, **{name: outside})


@pytest.mark.slow
def test_the_rebound_of_a_sum_covers_a_rise_in_any_factor():
    # Jumps of one size: the modulus is least at pi / 0.5, and rises by 2 intensity t after it.
    model = jf.Sum(jf.BlackScholes(0.0), jf.Merton(0.0, 3.0, 0.5, 0.0))
    low, high = model.log_cf(np.array([2 * np.pi, 4 * np.pi], complex), 1.0).real
    assert high - low == pytest.approx(6)
    assert model.rebound(np.array(2 * np.pi, complex), 1.0) >= 6 - 1e-12
