"""Models with arrays, or with another model, as flags give them."""

import numpy as np
import pytest

import jaxfourier as jf
from jaxfourier.cli import models

CURVE = "times=[0.5, 1],variance=[0.02,0.03,0.04],kappa=0,sigma=0.4,rho=-0.7,hurst=0.1"


def built(name, text):
    return models.build(models.kinds_of(name), models.values_of("--param", [text]))


def test_arrays_are_lists_or_entries_or_one_number():
    model = built("forward-variance-heston", CURVE)
    assert (model.times.tolist(), model.variance.tolist()) == ([0.5, 1], [0.02, 0.03, 0.04])
    text = "v0=0.1,times[0]=2,kappa=1,theta[0]=0.1,theta[1]=0.2,factors[0].sigma=[1 2],rho=0"
    steps, flat = built("piecewise-heston+black-scholes", f"{text},factors[1].sigma=0.3").factors
    assert np.array([steps.kappa, steps.theta, steps.sigma]).tolist() == [
        [1, 1],
        [0.1, 0.2],
        [1, 2],
    ]
    assert flat == jf.BlackScholes(0.3)


def test_a_clock_names_its_process():
    model = built("cir-clock:black-scholes", "process.sigma=0.2,y0=1,kappa=2,theta=3,sigma=4")
    assert model == jf.CIRClock(jf.BlackScholes(0.2), 1.0, 2.0, 3.0, 4.0)
    assert models.title(model) == "cir-clock:black-scholes"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("forward-variance-heston", CURVE.replace(",0.04", ""), r"needs --param variance\[2\]=X"),
        ("forward-variance-heston", CURVE.replace("0.04", "1,1"), "one more value than"),
        ("forward-variance-heston", CURVE.replace("0.5,", "2,"), "increasing"),
        ("cir-clock", "", "cir-clock:nig"),
        ("cir-clock:heston", "", "must be a Levy model"),
        ("heston:nig", "", "takes no model"),
    ],
)
def test_mistakes_are_explained(name, text, message):
    with pytest.raises(ValueError, match=message):
        built(name, text)
