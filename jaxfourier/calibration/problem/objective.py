"""What a calibration minimises: the residuals at a point, and their Jacobian.

Quotes, weights, limits, options and tolerances are all data, so
one instance of the pricer serves for the starts, the fit and the final figures.
"""

import functools
import itertools
from typing import Generic, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...core.arrays import ArrayT, EitherArray, Scalar, namespace
from ...core.devices import on_accelerator
from ...core.validation import Numbers
from ...engines.black.formula import black_vega
from ...engines.black.inverse import black_total_vol
from ...engines.fourier.auto import Auto, Tolerances
from ...engines.fourier.costly import is_costly
from ...engines.fourier.inversion import row_count, solve_batchably
from ...engines.fourier.inversion import solve as price_smiles
from ...engines.fourier.method import Inversion
from ...engines.fourier.smile import Blocks, Payoff, Smiles, Span, Task
from ...engines.fourier.tracing import explaining_tracer_errors
from ...kernels.elementary import precision
from ...kernels.fusion import keep, one_kernel_on_any_jax, total
from ...models.base import Model, parts
from ...runtime.layout import Layout, ravel
from ..solver import Outcome, Quadratic, Region, Stop, dot, minimise
from . import feller
from .pieces import regularised, structure
from .space import Box

LOSSES = ("squared", "huber", "cauchy")
_SQUARED, _HUBER = LOSSES.index("squared"), LOSSES.index("huber")
# Outliers can draw a search to jumps of one size with no diffusion, where a pricing costs a
# thousand ordinary ones. With this small budget of nodes those fail at once, and are avoided.
_TRIAL_SEGMENTS = 64.0
# A price counts only while its error is within the pricer's tolerance to this power.
_TRUSTED_POWER = 0.6
_BLOCK_ROWS = 128  # Compared with their quotes at once, on a CPU.
_FEW_COLUMNS = 16  # Up to so many, J'J is summed elementwise rather than by a matrix product.
JACOBIAN_ROW = 3  # In a table of details it follows the price, the vol and the accuracy.


class ModelFamily(NamedTuple):
    """The models among which a fit chooses. One program is compiled for each family."""

    layout: Layout
    feller: bool = False  # Whether they must meet Feller's condition.


class QuoteRows(NamedTuple, Generic[ArrayT]):
    """Quotes, sorted by maturity."""

    maturity: ArrayT
    log_strike: ArrayT  # ln(strike / forward)
    vol: ArrayT
    price: ArrayT  # Out of the money, undiscounted, over the forward.
    weight: ArrayT  # Multiplies the error, which then is in vol points for an average quote.
    repeats: ArrayT  # How many quotes the row stands for.


class Options(NamedTuple):
    """How errors are found, and become a cost."""

    in_price: bool | Array  # Else errors are in vol.
    loss: int | Array  # A position in LOSSES.
    loss_scale: Scalar
    tol: Scalar = 0.0  # The pricer's tolerances, which `pose` sets.
    rtol: Scalar = 0.0


class Problem(NamedTuple, Generic[ArrayT]):
    """All the data of one solve. Points are in the coordinates of `box`."""

    start: ArrayT
    stop: Stop
    box: Box
    rows: QuoteRows[ArrayT]
    options: Options
    first_step: ArrayT  # From the start to the first point that is tried.
    tilt: ArrayT  # The cost is multiplied by exp(-tilt . (point - start)).


class Expiries(NamedTuple):
    """Where the smiles lie among a problem's rows, when those are followed by padding."""

    start: Array
    size: Array
    used: Array  # How many smiles there are,
    rows: Array  # and how many rows.
    blocks: Blocks


class Details(NamedTuple):
    """A model's numbers, and what it gives for each row."""

    values: np.ndarray
    price: np.ndarray  # Out of the money, undiscounted, over the forward.
    vol: np.ndarray
    accurate: np.ndarray
    jacobian: np.ndarray  # Of the residuals by the coordinates.


class PackedDetails(NamedTuple):
    """`Details` in compiled code, where all but the values are the rows of one table."""

    values: Array
    table: Array


Solved: TypeAlias = Outcome[np.ndarray, Details]
"""A solve's outcome, back on the host."""


def pricer(layout: Layout, is_scouting: bool = False) -> Auto:
    """Full accuracy, unless that is costly. Without `rtol`, far wings' vols would be noise."""
    if precision().bits != 64:
        return Auto(1e-5, rtol=1e-3)
    if is_costly(layout):
        return Auto(1e-7, rtol=1e-2) if is_scouting else Auto(1e-9, rtol=1e-4)
    return Auto(1e-12, rtol=1e-6)


def soften(errors: EitherArray, options: Options) -> tuple[Numbers, Numbers]:
    """Residuals whose squares are the loss, and their slopes in the errors."""
    xp = namespace(errors)
    size = xp.maximum(xp.abs(errors) / options.loss_scale, precision().eps)
    huber = xp.where(size > 1, 2 * size - 1, size**2), xp.minimum(size, 1)
    cauchy = xp.log1p(size**2), size / (1 + size**2)
    loss, half_slope = xp.where(options.loss == _HUBER, xp.stack(huber), xp.stack(cauchy))
    root, plain = xp.sqrt(loss), options.loss == _SQUARED
    return errors * xp.where(plain, 1, root / size), xp.where(plain, 1, half_slope / root)


def task_for(layout: Layout, order: int = 1) -> Task:
    """Prices, with their derivatives by the model's numbers up to this order."""
    scheme, moving = Layout.of(pricer(layout)._scheme()), structure(layout).moving.tolist()
    orders = (itertools.combinations_with_replacement(moving, n) for n in range(order + 1))
    return Task(layout, scheme, Payoff(), tuple(itertools.chain(*orders)), on_accelerator())


def scheme_numbers(options: Options, most_segments: Scalar = Tolerances.most_segments) -> Array:
    """The pricer's tolerances and budget, as the vector that it takes."""
    return ravel(jax.tree.leaves(Tolerances(options.tol, options.rtol, most_segments)))


def smiles_of(rows: QuoteRows[Array], expiries: Expiries, values: Array, settings: Array) -> Smiles:
    """The rows as a method takes them, under the model with these numbers."""
    maturity = rows.maturity[expiries.start]
    spans = Span(maturity, 0 * maturity, 0 * expiries.start, expiries.start, expiries.size)
    return Smiles(values[None], settings, spans, expiries.used, rows.log_strike)


def price_floor(found: Inversion) -> Array:
    """A price below it is lost in its own error, and gives only an upper bound on the vol."""
    error = found.error + 2 * precision().eps * found.columns[0]
    return jnp.maximum(error, float(precision().tiny) ** 0.9)


def slacks(family: ModelFamily, box: Box, point: EitherArray) -> EitherArray:
    """The joint constraints, each of which must be positive."""
    model = family.layout.build(
        box.values(point) if isinstance(point, Array) else box.on_host(point)
    )
    found = [slack for _, slack in named_slacks(model, family.feller)]
    return ravel(found) if isinstance(point, Array) else np.hstack([(), *found])


def named_slacks(model: Model, with_feller: bool) -> list[tuple[str, Numbers]]:
    """Each joint constraint's text and value."""
    own = [rule for part in parts(model) for rule in type(part).constraints(part).items()]
    return own + [(feller.RULE, a - b) for a, b in (feller.sides(model) if with_feller else ())]


def _compare(
    rows: QuoteRows[Array], options: Options, found: Inversion, stretch: Array
) -> tuple[Array, Array]:
    """Some rows' residuals, and a table of their price, vol, accuracy and Jacobian.

    `stretch` is the slope of each of the model's numbers in its coordinate.
    """
    price, slopes = found.columns[0], found.columns[1:] * stretch[:, None]
    root_time = jnp.sqrt(rows.maturity)

    floor = price_floor(found)
    total_vol = keep(black_total_vol(rows.log_strike, jnp.maximum(price, floor)))
    vol, resolved = total_vol / root_time, price > floor
    vol_by_price = jnp.where(resolved, 1 / (black_vega(rows.log_strike, total_vol) * root_time), 0)

    errors = rows.weight * jnp.where(options.in_price, price - rows.price, vol - rows.vol)
    trusted = jnp.isfinite(vol) & (
        floor <= options.tol**_TRUSTED_POWER * jnp.exp(jnp.maximum(rows.log_strike, 0))
    )
    errors = keep(jnp.where(rows.weight > 0, jnp.where(trusted, errors, jnp.nan), 0))
    residuals, softening = (part * jnp.sqrt(rows.repeats) for part in soften(errors, options))

    jacobian = (
        slopes * keep(jnp.where(options.in_price, 1, vol_by_price) * rows.weight * softening)[None]
    )
    known, error = jnp.isfinite(jacobian), jnp.asarray(found.error)
    accurate = (found.missed == 0) & (error <= options.rtol * price) & resolved & known.all(axis=0)
    return residuals, jnp.concatenate(
        [jnp.stack([price, vol, accurate]), jnp.where(known, jacobian, 0)]
    )


def _linearise(
    layout: Layout, problem: Problem[Array], expiries: Expiries, point: Array, table: Array
) -> tuple[Quadratic, Array]:
    """Price into `table`, then turn its rows into the details, a block at a time."""
    rows, task, moving = problem.rows, task_for(layout), structure(layout).moving
    values, stretch = jax.jvp(problem.box.values, (point,), (jnp.ones_like(point),))
    stretch, count = stretch[moving], len(moving)
    is_first = (point == problem.start + problem.first_step).all()
    settings = scheme_numbers(
        problem.options, jnp.where(is_first, Tolerances.most_segments, _TRIAL_SEGMENTS)
    )
    smiles = smiles_of(rows, expiries, values, settings)
    if task.side_by_side:
        table = solve_batchably(task, expiries.blocks, smiles)
    else:
        table = price_smiles(task, expiries.blocks, smiles, table)

    width = expiries.blocks.width if task.side_by_side else _BLOCK_ROWS

    def add(block: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """Sum the products of [r, J] with itself, which hold r.r, J.r and J.J."""
        products, table = state
        cut = functools.partial(
            lax.dynamic_slice_in_dim, start_index=block * width, slice_size=width, axis=-1
        )
        found = Inversion.from_rows(cut(table), count + 1)
        residuals, details = _compare(jax.tree.map(cut, rows), problem.options, found, stretch)
        is_quote = (block * width + jnp.arange(width) < expiries.rows)[None]
        both = jnp.concatenate([residuals[None], details[JACOBIAN_ROW:]])
        both = keep(jnp.where(is_quote, both, 0))
        own = total(both[:, None] * both[None]) if count <= _FEW_COLUMNS else dot(both, both.T)
        return products + own, lax.dynamic_update_slice_in_dim(table, details, block * width, 1)

    products, table = lax.fori_loop(
        0, (expiries.rows - 1) // width + 1, add, (jnp.zeros((count + 1,) * 2), table)
    )
    misfit = Quadratic(products[0, 0], products[0, 1:], products[1:, 1:])
    cost, gradient, hessian = regularised(layout, misfit, point, problem.stop.residuals)
    tilt = jnp.exp(-(problem.tilt * (point - problem.start)).sum())
    tilted = Quadratic(tilt * cost, tilt * (gradient - cost * problem.tilt / 2), tilt * hessian)
    return tilted, table


def solve(
    family: ModelFamily, problem: Problem[Array], expiries: Expiries
) -> Outcome[Array, PackedDetails]:
    """Levenberg-Marquardt from `problem.start`."""
    linearise = one_kernel_on_any_jax(
        functools.partial(_linearise, family.layout, problem, expiries)
    )
    region = Region(*problem.box.ends, functools.partial(slacks, family, problem.box))
    table = jnp.zeros((row_count(task_for(family.layout)), len(problem.rows.vol)))
    with explaining_tracer_errors(family.layout):
        point, cost, converged, steps, table = minimise(
            linearise, region, problem.start, problem.stop, table, problem.first_step
        )
    return Outcome(point, cost, converged, steps, PackedDetails(problem.box.values(point), table))
