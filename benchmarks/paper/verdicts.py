"""The paper's conclusions, each tested against this run's measurements."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from .grids import Row
from .not_prices import SetTwo, attari
from .published import COUNTS, TABLES

Results = dict[int, dict[str, Row]]

_QUADRATURES = ("DPD-OPT", "AT-OPT", "CM-OPT")
_STRIKE_VECTOR = (*_QUADRATURES, "COS-OPT")
_TIE = 1.1  # Times this close count as equal.
_TARGET = 15


class Verdict(NamedTuple):
    """A claim, whether it held in each test of it, and the figures."""

    claim: str
    outcomes: list[bool]
    evidence: str
    if_not: str = ""  # Why it may fail here.

    @property
    def word(self) -> str:
        """The verdict in brief."""
        if all(self.outcomes):
            return "Holds"
        return "Holds in part" if any(self.outcomes) else "Does not hold"

    def __str__(self) -> str:
        reason = "" if all(self.outcomes) else self.if_not
        return f"**{self.claim}: {self.word.lower()}.** {self.evidence} {reason}".strip()


def _listed(values: Iterable[float], style: str = ".3g") -> str:
    return ", ".join(f"{value:{style}}" for value in values)


def _extreme(
    results: Results, label: str, measure: Callable[[Row], float], pick: Callable[..., float]
) -> tuple[list[bool], str]:
    """Whether this quadrature beats the other two in each table, and by what figures."""
    own = [measure(rows[label]) for rows in results.values()]
    rival = [
        pick(measure(rows[other]) for other in _QUADRATURES if other != label)
        for rows in results.values()
    ]
    outcomes = [pick(a, b) == a != b for a, b in zip(own, rival, strict=True)]
    style = ",.0f" if min(own) > 10 else ".2f"
    figures = "; ".join(f"{a:{style}} against {b:{style}}" for a, b in zip(own, rival, strict=True))
    return outcomes, f"beside the nearest other quadrature in each table: {figures}."


def on_accuracy(results: Results) -> list[Verdict]:
    """The conclusions that need no clock."""
    sampling = _extreme(results, "DPD-OPT", lambda row: row.method.n / row.method.limit, min)
    decay = _extreme(results, "DPD-OPT", lambda row: row.own_range or 0.0, max)
    nodes = _extreme(results, "AT-OPT", lambda row: row.method.n, max)
    errors = [(rows["CM-OPT"].error or 0, rows["FFT"].error or 0) for rows in results.values()]
    needed = (rows["FFT"].n_off_grid or 0 for rows in results.values())
    far_call = attari(SetTwo(1.0), 250.0)
    return [
        Verdict(
            "CM-OPT is more accurate than the FFT",
            [direct < fft for direct, fft in errors],
            f"At the minimum N its worst errors are {_listed((e[0] for e in errors), '.1e')}, and "
            f"the FFT's, with interpolation, {_listed((e[1] for e in errors), '.1e')}. To meet the "
            f"tolerance off its grid, the FFT needs a longer range and N = {_listed(needed, 'd')}.",
        ),
        Verdict("DPD samples best", sampling[0], f"Nodes per unit of frequency, {sampling[1]}"),
        Verdict("DPD decays slowest", decay[0], f"The range needed, {decay[1]}"),
        Verdict(
            "Attari's formula needs the most nodes",
            nodes[0],
            f"The minimum N, {nodes[1]} The FFT is left out, since its N is rounded up to a "
            "power of two.",
        ),
        Verdict(
            "Attari's formula handles any variance gamma parameters",
            [far_call >= 0],
            f"For Table 3's parameters it values the one-year call at K = 250 at {far_call:.2f}.",
            "The true call is infinite.",
        ),
    ]


def on_speed(results: Results, dispatch: float) -> list[Verdict]:
    """The conclusions about time, and the library's own target."""
    cells = [(number, count) for number, rows in results.items() for count in rows["FFT"].seconds]

    def against(label: str, rivals: Iterable[str], side: str = "seconds") -> list[float]:
        """This method's time over its fastest rival's, in each cell."""
        times = [
            {name: getattr(row, side).get(count) for name, row in results[number].items()}
            for number, count in cells
        ]
        return [cell[label] / min(cell[rival] for rival in rivals) for cell in times]

    def race(claim: str, label: str, rivals: list[str], if_not: str) -> Verdict:
        ours, plain = against(label, rivals), against(label, rivals, "numpy_seconds")
        wins, ties = sum(r < 1 / _TIE for r in ours), sum(1 / _TIE <= r <= _TIE for r in ours)
        rival = "the FFT" if len(rivals) == 1 else "its fastest rival"
        evidence = (
            f"Of {len(cells)} cells it is more than 10% ahead in {wins}, within 10% in {ties} and "
            f"behind in {len(cells) - wins - ties}, taking {min(ours):.2g} to {max(ours):.2g} "
            f"times as long as {rival}. In NumPy it is ahead in {sum(r < 1 for r in plain)}."
        )
        if missed := [n for n, rows in results.items() if (rows[label].timed_error or 0) > 1e-4]:
            tables = f"Table{'s' * (len(missed) > 1)} {_listed(missed, 'd')}"
            evidence += f" Some of its timed prices miss 1e-4, in {tables}."
        return Verdict(claim, [ratio < 1 / _TIE for ratio in ours], evidence, if_not)

    return [
        race(
            "COS-OPT is the fastest",
            "COS-OPT",
            [label for label in TABLES[1].rows if label != "COS-OPT"],
            "Here a sum costs N log N plus a constant per strike, not N per strike, so few terms "
            "help only where N is in the thousands. Below that, dispatch and the strikes set the "
            "time, and COS also spends 192 evaluations on its cumulants.",
        ),
        race(
            "CM-OPT is faster than the FFT",
            "CM-OPT",
            ["FFT"],
            "Here CM-OPT is itself an FFT, oversampled and interpolated to full precision, so the "
            "two do similar work. The paper's FFT times grow roughly as N^2 (0.52 ms at N = 128, "
            "5,223 ms at 16,384), which an FFT's should not.",
        ),
        *_against_numpy(results, dispatch),
    ]


def _against_numpy(results: Results, dispatch: float) -> list[Verdict]:
    most, fewest = max(COUNTS), min(COUNTS)
    if not {most, fewest} <= results[min(results)]["FFT"].seconds.keys():
        return []
    rows = {(label, n): results[n][label] for n in results for label in _STRIKE_VECTOR}
    gains = {key: row.numpy_seconds[most] / row.seconds[most] for key, row in rows.items()}
    short = [f"{label} in Table {n} ({g:.1f})" for (label, n), g in gains.items() if g < _TARGET]
    small = [row.seconds[fewest] for row in rows.values()]
    return [
        Verdict(
            f"At {most:,} options, each strike-vector method is {_TARGET} times faster than NumPy"
            " (this library's aim, not the paper's claim)",
            [gain >= _TARGET for gain in gains.values()],
            f"The ratios run from {min(gains.values()):.1f} to {max(gains.values()):.0f}. A "
            f"compiled call that does nothing costs {1e3 * dispatch:.3f} ms. Pricing one "
            f"option with `price` takes {1e3 * min(small):.3f} ms at best, or "
            f"{min(small) / dispatch:.1f} times that, and {1e3 * max(small):.3f} ms at worst. "
            "The rest is packing the arguments, checking the result, and the work for each node.",
            f"Short of it: {', '.join(short)}. The fewer the nodes, the less NumPy has to do, "
            "while the cost here of dispatch and of each strike stays the same.",
        )
    ]
