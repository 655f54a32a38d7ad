"""Table 3: the paper's formulas on variance gamma parameters that the library refuses."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .published import ALPHA, FINE_STEP

STRIKES, MATURITIES = (60.0, 90.0, 140.0), (0.1, 1.0)
_WIDTH = 12
# The imaginary drift damps every later term to nothing, so the paper's 2^24 give the same.
_NODES, _COSINES = 2**12, 2**14


@dataclass(frozen=True)
class SetTwo:
    """Variance gamma with no finite forward, whose drift is the logarithm of -0.25."""

    t: float
    spot: float = 100.0
    rate: float = 0.02
    sigma: float = 1.0
    theta: float = 2.0
    nu: float = 0.5

    def psi(self, w: Any, spot: float) -> Any:
        """What would be the characteristic function of ln S_t."""
        skew, variance = self.theta * self.nu, 0.5 * self.sigma**2 * self.nu
        omega = cmath.log(1 - skew - variance) / self.nu
        growth = np.exp(1j * w * (math.log(spot) + self.rate * self.t))
        jumps = (1 - 1j * skew * w + variance * w**2) ** (-self.t / self.nu)
        return growth * np.exp(1j * w * omega * self.t) * jumps

    @property
    def discount(self) -> float:
        """exp(-rT)."""
        return math.exp(-self.rate * self.t)


def _nodes(first: float) -> np.ndarray:
    return np.concatenate([[first], FINE_STEP * np.arange(1, _NODES)])


def _integral(values: np.ndarray) -> float:
    return float(np.trapezoid(values.real, dx=FINE_STEP)) / math.pi


def _delta_probability(model: SetTwo, strike: float) -> float:
    w = _nodes(1e-20)
    wave, forward = np.exp(-1j * w * math.log(strike)), model.psi(np.array([-1j]), model.spot)
    share = 0.5 + _integral(wave * model.psi(w - 1j, model.spot) / (1j * w * forward))
    cash = 0.5 + _integral(wave * model.psi(w, model.spot) / (1j * w))
    return model.spot * share - model.discount * strike * cash


def attari(model: SetTwo, strike: float) -> float:
    """S0 - exp(-rT) E[min(S_t, K)], which is finite for any distribution."""
    w = _nodes(1e-20)
    terms = model.psi(w, model.spot) * np.exp(-1j * w * math.log(strike))
    integral = _integral((terms.real + terms.imag / w) / (1 + w * w))
    return model.spot - model.discount * strike * (0.5 + integral)


def _carr_madan(model: SetTwo, strike: float) -> float:
    w = _nodes(0.0)
    terms = model.psi(w - (ALPHA + 1) * 1j, model.spot) * np.exp(-1j * w * math.log(strike))
    poles = ALPHA**2 + ALPHA - w**2 + 1j * (2 * ALPHA + 1) * w
    return model.discount * strike**-ALPHA * _integral(terms / poles)


def _cos(model: SetTwo, strike: float) -> float:
    sigma, theta, nu, t = model.sigma, model.theta, model.nu, model.t
    second = (sigma**2 + nu * theta**2) * t
    fourth = 3 * (sigma**4 * nu + 2 * theta**4 * nu**3 + 4 * sigma**2 * theta**2 * nu**2) * t
    mean, half = (model.rate + theta) * t, _WIDTH * math.sqrt(second + math.sqrt(fourth))
    low, high = mean - half, mean + half
    u = np.arange(_COSINES) * math.pi / (high - low)
    # The integrals of e^y - 1 against each cosine, from 0 to the top of the interval.
    at_top, at_zero = np.exp(1j * u * (high - low)), np.exp(-1j * u * low)
    asset = ((math.exp(high) * at_top - at_zero) / (1 + 1j * u)).real
    cash = np.concatenate([[high], (at_top - at_zero).imag[1:] / u[1:]])
    terms = (model.psi(u, model.spot / strike) * at_zero).real * (asset - cash) / half
    return model.discount * strike * float(terms.sum() - terms[0] / 2)


def table_three() -> dict[str, list[float]]:
    """Each row's six entries, in the printed order."""
    rows = {
        "DPD-OPT": _delta_probability,
        "AT-OPT": attari,
        "CM-OPT & FFT": _carr_madan,
        "COS-OPT": _cos,
    }
    return {
        label: [formula(SetTwo(t), strike) for t in MATURITIES for strike in STRIKES]
        for label, formula in rows.items()
    }
