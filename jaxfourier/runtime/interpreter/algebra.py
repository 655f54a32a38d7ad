"""Rules for products, transforms, linear systems and sorting."""

import math
from collections.abc import Sequence

import numpy as np

from .indexing import Axes
from .listing import ArrayType, Value
from .rules import Kernel, rule


@rule("dot_general")
def _dot(result: ArrayType, dimension_numbers: Sequence[tuple[Axes, Axes]]) -> Kernel:
    contracted, batched = dimension_numbers

    def as_matrices(x: np.ndarray, side: int) -> np.ndarray:
        """With the axes (batch, free, contracted)."""
        free = [at for at in range(x.ndim) if at not in contracted[side] + batched[side]]
        groups = batched[side], free, contracted[side]
        sizes = [math.prod(x.shape[at] for at in group) for group in groups]
        moved = x.transpose([at for group in groups for at in group])
        return moved.reshape(sizes).astype(result.dtype, copy=False)

    return lambda x, y: (as_matrices(x, 0) @ as_matrices(y, 1).mT).reshape(result.shape)


@rule("fft")
def _fft(_: ArrayType, fft_type: str, fft_lengths: Axes) -> Kernel:
    name = {"FFT": "fft", "IFFT": "ifft", "RFFT": "rfft", "IRFFT": "irfft"}[fft_type]
    if len(fft_lengths) == 1:
        return lambda x: getattr(np.fft, name)(x, *fft_lengths)
    return lambda x: getattr(np.fft, f"{name}n")(x, fft_lengths, range(-len(fft_lengths), 0))


@rule("lu")
def _lu(_: ArrayType) -> Kernel:
    def factorise(matrices: np.ndarray) -> Sequence[Value]:
        """By elimination with partial pivoting, on all the matrices at once."""
        *batch, height, width = matrices.shape
        factors = matrices.reshape(-1, height, width).copy()
        each, order = np.arange(len(factors)), np.tile(np.arange(height), (len(factors), 1))
        pivots = np.zeros((len(factors), min(height, width)), np.int32)
        for k in range(pivots.shape[1]):
            column = factors[:, k:, k]
            pivots[:, k] = pivot = k + (abs(column.real) + abs(column.imag)).argmax(axis=1)
            for table in (factors, order):
                table[each, k], table[each, pivot] = table[each, pivot], table[each, k]
            diagonal = factors[:, k, k, None]
            factors[:, k + 1 :, k] /= np.where(diagonal == 0, 1, diagonal)
            factors[:, k + 1 :, k + 1 :] -= (
                factors[:, k + 1 :, k, None] * factors[:, None, k, k + 1 :]
            )
        permutation = order.astype(np.int32).reshape(*batch, height)
        return factors.reshape(matrices.shape), pivots.reshape(*batch, -1), permutation

    return factorise


@rule("triangular_solve")
def _triangular_solve(
    _: ArrayType,
    left_side: bool,
    lower: bool,
    transpose_a: bool,
    conjugate_a: bool,
    unit_diagonal: bool,
) -> Kernel:
    # x A = b is solved as A' x' = b'.
    is_transposed = transpose_a == left_side

    def solve(matrix: np.ndarray, given: np.ndarray) -> Value:
        matrix = matrix.conj() if conjugate_a else matrix
        matrix = matrix.mT if is_transposed else matrix
        x, size = np.array(given if left_side else given.mT), matrix.shape[-1]
        is_lower = lower != is_transposed
        for row in range(size) if is_lower else reversed(range(size)):
            known = slice(0, row) if is_lower else slice(row + 1, size)
            x[..., row, :] -= (matrix[..., row, None, known] @ x[..., known, :])[..., 0, :]
            if not unit_diagonal:
                x[..., row, :] /= matrix[..., row, row, None]
        return x if left_side else x.mT

    return solve


def _rank(x: Value) -> Value:
    """An integer that orders floats totally: -NaN, -inf, ..., -0, 0, ..., inf, NaN."""
    if x.dtype.kind != "f":
        return x
    bits = np.asarray(x).view(f"i{x.dtype.itemsize}")
    return np.where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)


@rule("lt_to")
def _is_before(_: ArrayType) -> Kernel:
    return lambda x, y: _rank(x) < _rank(y)


@rule("le_to")
def _is_not_after(_: ArrayType) -> Kernel:
    return lambda x, y: _rank(x) <= _rank(y)


@rule("sort")
def _sort(_: ArrayType, dimension: int, is_stable: bool, num_keys: int) -> Kernel:
    def sort(*operands: np.ndarray) -> Sequence[Value]:
        order = np.lexsort(operands[:num_keys][::-1], dimension)
        return [np.take_along_axis(x, order, dimension) for x in operands]

    return sort


@rule("top_k")
def _top_k(_: ArrayType, k: int, axis: int = -1, is_stable: bool = True) -> Kernel:
    def top(x: np.ndarray) -> Sequence[Value]:
        # From the far end of a stable sort of the reverse, so that ties go to the first.
        from_end = np.flip(np.argsort(np.flip(_rank(x), axis), axis, stable=True), axis)
        order = x.shape[axis] - 1 - from_end.take(range(k), axis)
        return np.take_along_axis(x, order, axis), order.astype(np.int32)

    return top
