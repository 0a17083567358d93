"""The higher-order SVD and the t-product algebra."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, real, sizes
from ._models import Tucker


def hosvd(x: ArrayLike, rank: Sequence[int] | None = None) -> Tucker:
    """The higher-order SVD, truncated to one rank for each mode. By default nothing is cut."""
    tensor = real(x, "x")
    core, *factors = _native.hosvd(tensor, sizes(tensor.shape if rank is None else rank, "the rank")).arrays()
    return Tucker(core, factors)


def tprod(a: ArrayLike, b: ArrayLike) -> Array:
    """The t-product of an (n1, r, n3) tensor and an (r, n2, n3) tensor."""
    return _native.tprod(real(a, "a", axes=3), real(b, "b", axes=3))


def tqr(x: ArrayLike) -> tuple[Array, Array]:
    """The thin T-QR: `x = tprod(q, r)`, with q orthonormal under the t-product."""
    return _native.tqr(real(x, "x", axes=3))


def tsvd(x: ArrayLike) -> tuple[Array, Array, Array]:
    """The thin t-SVD `u, s, v`: x is the t-product of u, s and the t-transpose of v."""
    return _native.tsvd(real(x, "x", axes=3))
