"""Each rule of the interpreter against JAX's own result."""

import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxfourier.core.settings import enable_x64
from jaxfourier.kernels import elementary
from jaxfourier.kernels.linear import times_step
from jaxfourier.runtime.interpreter import Machine, Unsupported, transcribe
from jaxfourier.runtime.interpreter.rules import RULES

RNG = np.random.default_rng(0)
REALS = np.array(
    [-np.inf, -1e30, -2.5, -1.0, -0.5, -0.0, 0.0, 1e-9, 0.3, 0.5, 1.5, 7.0, np.inf, np.nan]
)
WHOLE = np.array([-(2**31), -7, -2, -1, 0, 1, 3, 8, 40, 2**31 - 1], np.int32)
FLAGS = np.array([True, False])
COMPLEX = np.array([1e-9 - 2e-10j, -0.3 + 0.2j, 2 - 5j, -4 + 1e-3j, -4 - 1e-3j, 0.4j, -30 + 100j])
CUBE, SQUARES = RNG.normal(size=(3, 4, 5)), RNG.normal(size=(2, 4, 4))
HOLES = np.array([[1.0, np.nan, 3.0, 3.0], [2.0, 2.0, -np.inf, -0.0], [0.0, -1.0, np.inf, -1.0]])
PLACES = np.array([-9, -1, 0, 2, 2, 7])
MODES = ("clip", "fill")


def pairs(values):
    return np.meshgrid(values, values)


def each(names, library=lax):
    return lambda *operands: [getattr(library, name)(*operands) for name in names.split()]


def updates(x, at, new):
    kinds = ("add", "max", "min", "multiply")
    changed = [getattr(x.at[at], kind)(new, mode=mode) for kind in kinds for mode in MODES]
    return *changed, x.at[at[:4]].set(new[:4], mode="drop")


def count_up(start):
    return lax.while_loop(lambda s: s[0] < 3, lambda s: (s[0] + 1, 2 * s[1]), (start, jnp.ones(2)))


def solves(a, b):
    flags = np.ndindex(2, 2, 2, 2, 2)
    names = "left_side", "lower", "transpose_a", "conjugate_a", "unit_diagonal"
    options = [dict(zip(names, map(bool, each), strict=True)) for each in flags]
    return [lax.linalg.triangular_solve(a, b, **chosen) for chosen in options]


CASES = {
    "real functions": (
        each(
            "abs acos acosh asin asinh atan atanh cbrt ceil cos cosh exp exp2 expm1 floor "
            "is_finite log log1p logistic neg rsqrt sign sin sinh sqrt square tan tanh erf erfc"
        ),
        REALS,
    ),
    "gamma functions": (each("lgamma digamma"), np.array([-2.5, -1, 1e-9, 0.3, 7, 200, np.nan])),
    "logarithm in base 2": (jnp.log2, REALS),
    "rounding": (lambda x: [lax.round(x, way) for way in lax.RoundingMethod], REALS),
    "two reals": (each("add sub mul div rem max min atan2 pow eq ne lt le gt ge"), *pairs(REALS)),
    "next float": (lax.nextafter, *pairs(REALS[[0, 2, 8, 11, 13]])),
    "two integers": (each("add sub mul div rem max min shift_left"), *pairs(WHOLE)),
    "bits": (each("bitwise_and bitwise_or bitwise_xor shift_right_arithmetic"), *pairs(WHOLE)),
    "logical shift": (lax.shift_right_logical, *pairs(WHOLE)),
    "one integer division": (each("div rem"), np.int32(-7), np.int32(2)),
    "unsigned division": (each("div rem"), *pairs(np.array([0, 1, 7, 2**32 - 1], np.uint32))),
    "flags": (lambda a, b: [a & b, a | b, a ^ b, ~a], *pairs(FLAGS)),
    "complex": (each("abs conj real imag exp expm1 log log1p sqrt sin cos tanh sign"), COMPLEX),
    "two complex": (each("add mul div pow eq"), *pairs(COMPLEX[1:-1])),
    "complex parts": (lambda x, y: (z := lax.complex(x, y), z.real, z.imag), *pairs(REALS)),
    "our own primitives": (each("exp expm1 log1p sqrt reciprocal", elementary), COMPLEX),
    "on the cut": (each("log1p sqrt", elementary), np.array([-4, complex(-4, -0.0)])),
    "our own cis": (elementary.cis, REALS[2:-2]),
    "our linear map": (times_step, *pairs(REALS)),
    "whole powers": (lambda x, z: [y**n for y in (x, z) for n in (-3, 0, 2, 7)], REALS, COMPLEX),
    "clamp": (lambda x: [lax.clamp(-1.0, x, 0.5), lax.clamp(1.0, x, 0.0)], REALS),
    "to integers": (
        lambda x: [x.astype(kind) for kind in ("int32", "uint8", int, bool)],
        np.append(REALS, [2.0**31, -(2.0**31) - 1, 2.0**63]),
    ),
    "to floats": (
        lambda n, b: [n.astype(float), b.astype(complex), n.astype("int8")],
        WHOLE,
        FLAGS,
    ),
    "bitcast": (lambda x: [lax.bitcast_convert_type(x, kind) for kind in (int, "int16")], CUBE),
    "select": (
        lambda x, n: [
            jnp.where(x > 0, x, 1),
            lax.select_n(n, x, -x, 2 * x),
            lax.select(True, x, -x),
        ],
        REALS[2:5],
        np.array([2, 0, 1], np.int32),
    ),
    "reductions": (
        lambda x: [
            f(x, axis=1) for f in (jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.argmax, jnp.argmin)
        ],
        HOLES,
    ),
    "reductions of flags": (lambda x: [(x > 0).any(1), (x > -2).all((0, 2)), (x > 0).sum()], CUBE),
    "running totals": (
        lambda x: [
            f(x, 1, back)
            for f in (lax.cumsum, lax.cumprod, lax.cummax, lax.cummin)
            for back in (False, True)
        ],
        HOLES,
    ),
    "shapes": (
        lambda x: [
            lax.reshape(x, (5, 12), (2, 0, 1)),
            x.reshape(-1),
            x.T,
            x[1, ::-1, 1::2],
            lax.slice(x, (0, 1, 0), (3, 4, 5), (2, 1, 3)),
            jnp.tile(x, (2, 1, 2)),
            jnp.broadcast_to(x[:, None], (3, 2, 4, 5)),
            jnp.broadcast_to(x, (99, 3, 4, 5)),
            lax.broadcasted_iota(int, (2, 3), 1) * x[0, 0, 0],
        ],
        CUBE,
    ),
    "joins and splits": (
        lambda x: [
            *(jnp.stack([x, -x], axis) for axis in (0, 2)),
            jnp.concatenate([x, x[:, :1]], 1),
            *jnp.unstack(x, axis=1),
            *jnp.unstack(x[:1]),
            *lax.split(x, [2, 0, 3], 2),
        ],
        CUBE,
    ),
    "padding": (lambda x: lax.pad(x, 9.0, [(1, 2, 0), (-1, 3, 2), (2, -2, 1)]), CUBE),
    "clamped windows": (
        lambda x, at: [
            found
            for corner in ((at[0], at[5], at[3]), (at[3], at[2], at[1]))
            for found in (
                lax.dynamic_slice(x, corner, (2, 2, 2), allow_negative_indices=False),
                lax.dynamic_update_slice(x, x[:2, :1], corner, allow_negative_indices=False),
            )
        ],
        CUBE,
        PLACES,
    ),
    "gathers": (
        lambda x, at: [
            *(
                x.at[index].get(mode=mode)
                for index in (at, (at, ..., at), (1, at))
                for mode in MODES
            ),
            at.at[at].get(mode="fill"),
            jnp.take_along_axis(x, jnp.argsort(x, 1), 1),
            jax.vmap(lambda row, start: lax.dynamic_slice_in_dim(row, start, 2))(x, at[-3:]),
        ],
        CUBE,
        PLACES,
    ),
    "scatters": (updates, CUBE, PLACES, RNG.normal(size=(6, 4, 5))),
    "mapped scatters": (
        jax.vmap(updates),
        CUBE[:2, 0],
        np.array([PLACES, -PLACES]),
        np.arange(12.0).reshape(2, 6),
    ),
    "products": (
        lambda x, a: [
            jnp.einsum("ijk,ilk->ilj", x, x),
            a @ a[0, 0],
            x[0, 0] @ x[1, 1],
            jnp.outer(x[0], a[0, 0]),
        ],
        CUBE,
        SQUARES,
    ),
    "transforms": (
        lambda x: [
            *each("fft ifft rfft fft2 rfftn", jnp.fft)(x),
            jnp.fft.irfft(x + 0j),
            jnp.fft.irfft(x + 0j, 9),
        ],
        CUBE,
    ),
    "linear systems": (
        lambda a: [*lax.linalg.lu(a), *lax.linalg.lu(a[:, :3]), jnp.linalg.solve(a, a.mT)],
        SQUARES,
    ),
    "a singular system": (lax.linalg.lu, np.array([[0.0, 1, 2], [0, 2, 4], [0, 1, 1]])),
    "triangular systems": (solves, (1 + 0.5j) * SQUARES[0] + 3 * np.eye(4), SQUARES[1] + 0j),
    "sorting": (
        lambda x, at: [
            *lax.sort((x, -x, x.T.reshape(x.shape)), 1, num_keys=2),
            jnp.argsort(x, 0),
            *lax.top_k(x, 3),
            *(jnp.searchsorted(at, x, side) for side in ("left", "right")),
            *jnp.nonzero(x > 1, size=7),
        ],
        HOLES,
        PLACES.astype(float),
    ),
    "branches": (
        lambda at, x: [
            *(lax.switch(n, [jnp.sin, jnp.cos, jnp.exp], x) for n in at),
            lax.platform_dependent(x, cuda=jnp.sin, default=jnp.cos),
        ],
        PLACES,
        np.float64(0.3),
    ),
    "loops": (lambda at: [count_up(at[2]), count_up(at[5]), jax.vmap(count_up)(at)], PLACES),
    "scans": (
        lambda x: [
            lax.scan(lambda c, row: (c * x[0, 0, 0] + row, [c.sum(), row]), x[0], x, reverse=back)
            for back in (False, True)
        ],
        CUBE,
    ),
    "derivatives and calls": (
        jax.grad(
            lambda x: (jax.checkpoint(jnp.sin)(x) * jax.nn.relu(lax.stop_gradient(x) + x)).sum()
        ),
        CUBE,
    ),
}


def listing_of(function, *operands):
    return transcribe(jax.make_jaxpr(function)(*operands))


def compare(function, *operands, rtol):
    operands = [jnp.asarray(operand) for operand in operands]
    listing = pickle.loads(pickle.dumps(listing_of(function, *operands)))
    found = Machine(listing).run(*map(np.asarray, operands))
    expected = jax.tree.leaves(jax.jit(function)(*operands))
    for number, (ours, theirs) in enumerate(zip(found, expected, strict=True)):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype), number
        if theirs.dtype.kind in "fc":
            np.testing.assert_allclose(
                ours, theirs, rtol=rtol, atol=1e-6 * rtol, err_msg=str(number)
            )
        else:
            np.testing.assert_array_equal(ours, theirs, err_msg=str(number))


@pytest.mark.parametrize("name", CASES)
def test_a_rule_gives_what_jax_does(name):
    compare(*CASES[name], rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_it_does_in_single_precision(name):
    with enable_x64(False):
        compare(*CASES[name], rtol=3e-4)


def test_every_rule_has_a_case():
    used = {step.primitive for case in CASES.values() for step in listing_of(*case).walk()}
    only_in_some_versions = {"log2", "stack", "tile", "unstack"}
    untested = {name.replace("-", "_") for name in RULES} - {x.replace("-", "_") for x in used}
    assert untested <= only_in_some_versions


UNKNOWN = {
    "primitive": jax.scipy.special.i0e,
    "dtype": lambda x: x.astype("bfloat16") * 3,
    "callback": lambda x: jax.pure_callback(np.sin, x, x),
    "effect": lambda x: (jax.debug.print("{}", x), x)[1],
    "scatter of a function": lambda x: x.at[jnp.array([1])].apply(jnp.sin),
    "random numbers": lambda x: x * jax.random.normal(jax.random.key(0), x.shape),
    "in a loop": lambda x: lax.fori_loop(0, 2, lambda _, y: jax.scipy.special.i0e(y), x),
}


@pytest.mark.parametrize("name", UNKNOWN)
def test_what_it_does_not_know_is_refused(name):
    with pytest.raises(Unsupported):
        Machine(listing_of(UNKNOWN[name], np.ones(3))).run(np.ones(3))


def test_a_parameter_that_it_does_not_know_is_refused():
    listing = listing_of(jnp.sin, 1.0)
    listing.operations[0].parameters["in_degrees"] = True
    with pytest.raises(Unsupported, match="in_degrees"):
        Machine(listing).run(np.float64(1))


def test_listings_are_alike_only_if_they_compute_the_same():
    def function(x, table=CUBE, turns=2, shift=0.0, op=jnp.add):
        return lax.fori_loop(0, turns, lambda _, y: op(y * table, shift), x)

    changed = CUBE.copy()
    changed[1, 2, 3] = np.nextafter(changed[1, 2, 3], 9)
    versions = [{}, {}, {"table": changed}, {"turns": 3}, {"shift": -0.0}, {"op": jnp.subtract}]
    first, *others = (repr(listing_of(functools.partial(function, **x), CUBE)) for x in versions)
    assert [other == first for other in others] == [True, False, False, False, False]
