"""A model as the factors that are costly to evaluate, and the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...core.validation import Numbers
from ...models.base import is_built_in
from ...models.sum import factors_of
from ...runtime.layout import Layout
from .checks import CheckedModel, Law


class Factors(NamedTuple):
    """Their log_cfs add up to the model's."""

    costly: Sequence[Law]
    cheap: Sequence[Law]

    @classmethod
    def of(cls, model: Law) -> "Factors":
        """Split a model. A user's factors stay checked."""
        if not isinstance(model, CheckedModel):
            factors = factors_of(model)
            return cls([x for x in factors if x.costly], [x for x in factors if not x.costly])
        groups: dict[bool, list[Law]] = {True: [], False: []}
        checks = model.checks
        for factor in sorted(factors_of(model.layout.join(model.leaves)), key=lambda x: x.costly):
            group = groups[bool(factor.costly)]
            if is_built_in(factor):
                group.append(factor)
                continue
            group.append(CheckedModel(*Layout.split(factor), checks, model.is_moving))
            # The chance of a jump to 0 is the whole model's, and is taken out once.
            checks = checks._replace(log_survival=jnp.zeros(()))
        return cls(costly=groups[True], cheap=groups[False])

    def solve(self, z: Array, t: Array, tol: Numbers) -> tuple[Array, Array]:
        """The costly factors' log_cf, and its error."""
        pairs = [factor.log_cf_with_error(z, t, tol / len(self.costly)) for factor in self.costly]
        values, errors = zip(*pairs, strict=True)
        return jnp.asarray(sum(values), z.dtype), sum(errors, jnp.zeros(z.shape))

    def rest(self, z: Array, t: Array) -> Array:
        """The cheap factors' log_cf."""
        return sum((factor.log_cf(z, t) for factor in self.cheap), jnp.zeros_like(z))


def is_costly(layout: Layout) -> bool:
    """Whether models of this layout have a costly factor."""
    return any(factor.costly for factor in factors_of(layout.join([0.0] * len(layout.shapes))))
