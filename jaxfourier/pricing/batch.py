"""Many parameter sets at once: in chunks, on every core, or across a mesh of devices."""

import contextlib
import functools
import math
import warnings
from collections.abc import Callable, Iterator

import equinox as eqx
import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from ..contracts import Contract
from ..core.arrays import namespace
from ..core.devices import on_accelerator
from ..core.validation import AccuracyWarning, Numbers, is_traced
from ..engines.fourier.method import Method
from ..engines.legs import withhold
from ..market import Market
from ..models.base import Model
from ..runtime.dispatch import (
    as_working_floats,
    on_host,
    to_device,
    traced,
)
from ..runtime.layout import Layout
from ..runtime.packing import aligned_zeros
from ..runtime.progress import hidden, stage
from ..runtime.sharding import across, fill_batch, mesh_of
from ..runtime.threads import in_parallel
from .diagnosis import check_types, raise_for_bad_input
from .valuation import method_for, result_shape, value

# A chunk holds about this many prices: enough to hide dispatch, few enough to share out.
_CPU_CHUNK, _ACCELERATOR_CHUNK = 2**15, 2**17
_LEAST_MODELS, _MOST_MODELS = 4, 2048  # Each chunk sorts the contracts anew, so it is never one.


def price_batch(
    models: Model,
    market: Market,
    contract: Contract,
    method: Method | None = None,
    *,
    mesh: Mesh | None = None,
    progress: bool | Callable[[int, int], None] = False,
) -> Array:
    """`price` for many parameter sets, in memory that is bounded apart from the result.

    Each field of `models` has a leading batch axis, or is one number shared by all. The
    result has that axis first. An invalid model or a missed tolerance gives NaN in just
    those prices and, in a direct call, an `AccuracyWarning`.

    With `mesh`, or with fields already sharded over one, the batch is split among its
    devices, which may be on several hosts. Otherwise `progress=True` shows a bar, and a
    function is called with the number of models done and the total.
    """
    check_types(models, market, contract, method)
    method = method_for(contract, method)
    count = _batch_size(models)
    shape = (count, *result_shape(market, contract))
    if math.prod(shape) == 0:
        return to_device(np.zeros(shape))

    arguments = (models, market, contract, method)
    if (mesh := mesh or mesh_of(models)) is not None:
        prices = across(mesh, _mapped, _Batch.of(models), count, (market, contract, method))
    elif direct := on_host(*arguments):
        with _reporter(progress, count) as report:
            prices = _in_chunks(shape, report, *direct)
    else:
        prices = _mapped(fill_batch(as_working_floats(_Batch.of(models)), count), *arguments[1:])
    if not is_traced(prices):
        _warn_of_gaps(prices, *arguments)
    return prices


def _batch_size(models: Model) -> int:
    leaves = jax.tree.leaves_with_path(models)
    sizes = {jax.tree_util.keystr(path)[1:]: len(leaf) for path, leaf in leaves if np.ndim(leaf)}
    if len(set(sizes.values())) != 1:
        found = ", ".join(f"{name} has {size}" for name, size in sizes.items()) or "none has one"
        raise ValueError(f"the model's fields need one leading batch axis, but {found}")
    return next(iter(sizes.values()))


def _chunk_size(prices_each: int) -> int:
    budget = _ACCELERATOR_CHUNK if on_accelerator() else _CPU_CHUNK
    return max(
        1 if on_accelerator() else _LEAST_MODELS, min(budget // max(prices_each, 64), _MOST_MODELS)
    )


class _Batch(eqx.Module):
    """Models as the layout of one, and leaves with a batch axis."""

    layout: Layout = eqx.field(static=True)
    leaves: list[Array]

    @classmethod
    def of(cls, models: Model) -> "_Batch":
        return cls(*Layout.split(models, batch_axes=1))


@traced
def _mapped(models: _Batch, market: Market, contract: Contract, method: Method) -> Array:
    size = _chunk_size(math.prod(result_shape(market, contract))) if on_accelerator() else None

    def price(leaves: list[Array]) -> Array:
        found = value(models.layout.join(leaves), market, contract, method)
        return withhold(found.accurate, found.price)

    return lax.map(price, models.leaves, batch_size=size)


def _in_chunks(
    shape: tuple[int, ...],
    report: Callable[[int], None],
    models: Model,
    market: Market,
    contract: Contract,
    method: Method,
) -> Array:
    count, size = shape[0], _chunk_size(math.prod(shape[1:]))
    layout, leaves = Layout.split(fill_batch(models, count), batch_axes=1)
    result = aligned_zeros(shape)
    run = value.for_many(layout.join([leaf[0] for leaf in leaves]), market, contract, method)

    def fill(start: int) -> int:
        stop = min(start + size, count)
        rows = np.hstack(
            [leaf[start:stop].reshape(stop - start, -1) for leaf in leaves], dtype=float
        )
        prices, _, accurate = run(rows)
        result[start:stop] = prices if accurate.all() else withhold(accurate, prices)
        return stop

    for done in (map if count <= size else in_parallel)(fill, range(0, count, size)):
        report(done)
    return jax.device_put(result)


@contextlib.contextmanager
def _reporter(
    progress: bool | Callable[[int, int], None], total: int
) -> Iterator[Callable[[int], None]]:
    if callable(progress):
        with hidden():
            yield lambda done: progress(done, total)
    elif not progress:
        with stage("pricing model", total) as shown:
            yield functools.partial(setattr, shown, "done")
    else:
        from rich.console import Console
        from rich.progress import Progress

        with hidden(), Progress(console=Console(stderr=True)) as bar:
            task = bar.add_task("Pricing", total=total)
            yield lambda done: bar.update(task, completed=done)


def _count_gaps(prices: Numbers) -> tuple[Numbers, Numbers]:
    # NaN survives a sum, which needs no second array the size of the result.
    gaps = namespace(prices).isnan(prices.reshape(len(prices), -1).sum(axis=1))
    return gaps.sum(), gaps.argmax()


def _warn_of_gaps(
    prices: Array, models: Model, market: Market, contract: Contract, method: Method
) -> None:
    is_spread = len(prices.devices()) > 1
    rows, first = map(
        int, jax.jit(_count_gaps)(prices) if is_spread else _count_gaps(np.asarray(prices))
    )
    if not rows:
        return
    cause = "it misses the tolerance; price_with_error shows by how much"
    leaves = jax.tree.leaves(models)
    if all(getattr(leaf, "is_fully_addressable", True) for leaf in leaves):
        model = jax.tree.map(lambda x: np.asarray(x)[first] if np.ndim(x) else x, models)
        try:
            raise_for_bad_input(model, market, contract, method)
        except ValueError as error:
            cause = str(error)
    else:
        cause = "it is invalid or misses the tolerance"
    warnings.warn(
        f"{rows} of {len(prices)} models have NaN prices. The first is at index {first}: {cause}",
        AccuracyWarning,
        stacklevel=3,
    )
