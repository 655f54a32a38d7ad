"""A contract's dates, as compiled code reads them."""

from types import ModuleType
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.arrays import constant
from ...core.validation import Numbers
from ...kernels.elementary import precision
from .curves import pad

MOST_DATES = 10_000
"""In one contract. A direct call's list is padded to this."""
SAME_TIME = 1e-12
"""Times that differ by less than this share are one time, reckoned in two ways."""
_NO_STEP = 1e6  # Years: the shortest step of a list that has none.


def same_time() -> float:
    """`SAME_TIME`, or what the working precision allows."""
    return max(SAME_TIME, 4 * float(precision().eps))


class Schedule(NamedTuple):
    """Listed dates, a count of equally spaced ones, or every instant. Flags are 0 or 1."""

    times: Numbers  # If they are listed, the first `size` are the dates.
    size: Numbers
    is_listed: Numbers
    is_continuous: Numbers
    shortest_step: Numbers  # From now to the first listed date, or from one to the next.
    longest_step: Numbers
    elapsed: Numbers = 0.0  # Brings the listed dates nearer, all together, for theta.
    is_moving: Numbers = 0.0  # Whether a derivative moves them one by one.

    @classmethod
    def of(cls, xp: ModuleType, dates: Numbers | None) -> Self:
        """From a count, a list of times, or None."""
        is_listed = np.ndim(dates) == 1 and len(dates) > 0  # type: ignore[arg-type]
        times = xp.asarray(dates) if is_listed else xp.zeros(1)
        steps = constant(xp.diff(times, prepend=0.0))
        shortest = xp.where(steps > 0, steps, _NO_STEP).min()
        return cls(times, count_of(dates), is_listed, dates is None, shortest, steps.max())

    def padded(self) -> Self:
        """With a list of one length, so that new dates need no new program."""
        return self._replace(times=pad(self.times, MOST_DATES))

    @property
    def has_today(self) -> Array:
        """Whether the first date is now."""
        return (self.is_listed > 0) & (self.size > 0) & (self.times[0] == 0)

    @property
    def acts_now(self) -> Array:
        """Whether the contract can be exercised or knocked today."""
        return (self.is_continuous > 0) | self.has_today

    def date(self, maturity: Array, number: Array) -> Array:
        """The dates are numbered from 1, and number 0 is now."""
        listed = self.times[jnp.clip(number - 1, 0, len(self.times) - 1)]
        listed = jnp.where((number > 0) & (listed > 0), listed - self.elapsed, 0)
        return jnp.where(self.is_listed > 0, listed, maturity * number / jnp.maximum(self.size, 1))

    def last_date(self, maturity: Array) -> Array:
        """It may be before maturity."""
        return self.date(maturity, self.size.astype(jnp.int32))

    def step_range(self, maturity: Array) -> tuple[Array, Array]:
        """The shortest and the longest time between dates, or from the last to maturity."""
        even, last = maturity / jnp.maximum(self.size, 1), maturity - self.last_date(maturity)
        shortest = jnp.where(last > same_time() * maturity, last, maturity)
        return (
            jnp.where(self.is_listed > 0, jnp.minimum(self.shortest_step, shortest), even),
            jnp.where(self.is_listed > 0, jnp.maximum(self.longest_step, last), even),
        )


def count_of(dates: Numbers | None) -> Numbers:
    """How many dates a count or a list stands for."""
    return 0 if dates is None else dates if np.ndim(dates) == 0 else len(dates)
