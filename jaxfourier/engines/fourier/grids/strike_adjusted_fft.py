"""The FFT with its grid moved onto each strike."""

from .carr_madan import CarrMadan
from .fft import FFTRule


class StrikeAdjustedFFT(FFTRule, CarrMadan):
    """`FFT` with its strike grid shifted onto each strike, so nothing is interpolated (FFT-SA).

    The shifted runs differ only in a phase, so one non-uniform FFT gives all their results,
    to rounding. That is `CarrMadan` on the FFT's nodes, which are `limit / n` apart.
    `alpha` is as in `CarrMadan`.
    """
