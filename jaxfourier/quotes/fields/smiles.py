"""How values run across strikes, which tells calls from puts and prices from vols."""

import numpy as np

from ..curves import groups

Smiles = list[tuple[np.ndarray, np.ndarray]]
CLEAR_TREND = 0.7  # 85% of steps go one way. Stale prices break the rest, and a smile's vols turn.


def smiles(strike: np.ndarray, maturity: np.ndarray, value: np.ndarray, least: int = 3) -> Smiles:
    """Strikes and values of each expiry that has enough of them."""
    usable = np.flatnonzero((value > 0) & (strike > 0) & np.isfinite(maturity))
    found = []
    for group in groups(maturity[usable])[:500]:
        strikes, first = np.unique(strike[usable[group]], return_index=True)
        if len(strikes) >= least:
            found.append((strikes, value[usable[group]][first]))
    return found


def trend(strike: np.ndarray, maturity: np.ndarray, value: np.ndarray, least: int = 3) -> float:
    """From -1 if values always fall with strike, as call prices do, to 1 if they always rise."""
    steps = [np.diff(values) for _, values in smiles(strike, maturity, value, least)]
    return float(np.sign(np.concatenate(steps)).mean()) if steps else 0.0
