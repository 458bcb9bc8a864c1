"""Multiplying many vectors at once by one sparse matrix over the nodes.

BLAS is many times faster per entry than a sparse product. So where the nonzero entries lie near
the diagonal, the matrix is cut into dense tiles that leave most of its zeros out.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ...protocol.vectors import Array
from ..scenario.weights import Sparse, Weights

# Takes `values` and `out`, shaped (dimension, nodes, batch), and returns `out`.
Product = Callable[[Array, Array], Array]

TILE_ROWS = 24
# Costs, in multiplications by BLAS.
_SPARSE_ENTRY, _SPARSE_CALL, _TILE_CALL = 16, 80_000, 30_000


def banded_order(weights: Weights) -> np.ndarray:
    """The nodes, in an order that puts neighbours close together."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    links = sparse.csr_array(weights.inside + weights.rho + weights.rho.T)
    return np.asarray(reverse_cuthill_mckee(links, symmetric_mode=True))


def product_by(matrix: Sparse, dimension: int, batch: int) -> Product:
    """The cheapest way to multiply each component of each member of the batch by `matrix`."""
    matrix, columns = sparse.csr_array(matrix), dimension * batch

    def cost(tiles: list[tuple[slice, slice]]) -> int:
        entries = sum((rows.stop - rows.start) * (used.stop - used.start) for rows, used in tiles)
        return entries * columns + _TILE_CALL * len(tiles)

    tiles = min((_tiles(matrix, height) for height in (TILE_ROWS, matrix.shape[0])), key=cost)
    if cost(tiles) > _SPARSE_ENTRY * matrix.nnz * columns + _SPARSE_CALL:
        return partial(_by_entries, sparse.kron(sparse.eye_array(dimension), matrix, format="csr"))
    if len(tiles) == 1:
        return partial(np.matmul, matrix.toarray())
    return partial(_by_tiles, [(matrix[rows, used].toarray(), rows, used) for rows, used in tiles])


def _by_entries(matrix: Sparse, values: Array, out: Array) -> Array:
    out[:] = (matrix @ values.reshape(matrix.shape[1], -1)).reshape(out.shape)
    return out


def _by_tiles(tiles: list[tuple[Array, slice, slice]], values: Array, out: Array) -> Array:
    for tile, rows, used in tiles:
        np.matmul(tile, values[:, used], out[:, rows])
    return out


def _tiles(matrix: Sparse, height: int) -> list[tuple[slice, slice]]:
    """Each tile's rows, and the span of the columns in which those have entries."""
    size, tiles = matrix.shape[0], []
    for top in range(0, size, height):
        bottom = min(top + height, size)
        used = matrix.indices[matrix.indptr[top] : matrix.indptr[bottom]]
        span = slice(int(used.min()), int(used.max()) + 1) if used.size else slice(0, 1)
        tiles.append((slice(top, bottom), span))
    return tiles
