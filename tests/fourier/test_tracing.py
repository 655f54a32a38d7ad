"""Where a formula that cannot be traced is said to go wrong."""

import jax
import pytest

import jaxfourier as jf
from jaxfourier.engines.fourier.tracing import explaining_tracer_errors
from jaxfourier.kernels.barycentric import chebyshev_nodes
from jaxfourier.runtime.layout import Layout


def test_the_line_that_is_named_is_the_users_and_not_the_librarys():
    def formula(count):
        return chebyshev_nodes(count)

    layout = Layout.of(jf.BlackScholes(0.2))
    with pytest.raises(ValueError, match="happens in formula,"), explaining_tracer_errors(layout):
        jax.eval_shape(formula, 3)
