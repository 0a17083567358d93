"""What a user would try instead of retensor. Each method yields one fill for each of its settings."""

from collections.abc import Iterator

import numpy as np
from cases import Array
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, cg


def linear(given: Array) -> Iterator[Array]:
    """Along each mode, and along the last two as one, as days and their hours are. An empty fibre gets the mean."""
    places, mean = np.arange(given.size), np.nanmean(given)

    def one(fibre: Array) -> Array:
        known = np.flatnonzero(~np.isnan(fibre))
        return np.interp(places[: len(fibre)], known, fibre[known]) if known.size else np.full(len(fibre), mean)

    for mode in range(given.ndim):
        yield np.apply_along_axis(one, mode, given)
    yield np.apply_along_axis(one, -1, given.reshape(*given.shape[:-2], -1)).reshape(given.shape)


def biharmonic(given: Array) -> Iterator[Array]:
    """The fill of least squared Laplacian: over the first two modes, over the last, and over all the long ones."""
    long = tuple(mode for mode, size in enumerate(given.shape) if size > 3)
    for modes in {long[:2], long[-1:], long[:1], long}:
        if len(modes) > 1 or given.size < 250_000:
            yield _spline(given, modes)


def _spline(given: Array, modes: tuple[int, ...]) -> Array:
    gaps, mean = np.isnan(given), np.nanmean(given)
    eigenvalues = np.zeros([1] * given.ndim)
    for mode in modes:
        along = 2 - 2 * np.cos(np.pi * np.arange(given.shape[mode]) / given.shape[mode])
        eigenvalues = eigenvalues + np.expand_dims(along, [other for other in range(given.ndim) if other != mode])
    # The observed entries hold down the waves that are longer than their spacing.
    inverse = (1 / (eigenvalues**2 + (1 - gaps.mean()) ** (4 / len(modes)))).astype(np.float32)

    def embedded(values: Array) -> NDArray[np.float32]:
        tensor = np.zeros(given.shape, np.float32)
        tensor[gaps] = values
        return tensor

    def bend(tensor: NDArray[np.floating]) -> Array:
        return np.asarray(ndimage.laplace(ndimage.laplace(tensor, axes=modes), axes=modes)[gaps])

    def soften(values: Array) -> Array:
        waves = fft.dctn(embedded(values), axes=modes, norm="ortho", workers=-1)
        return np.asarray(fft.idctn(inverse * waves, axes=modes, norm="ortho", workers=-1)[gaps])

    size, filled = (int(gaps.sum()),) * 2, np.where(gaps, 0.0, given - mean)
    operators = [
        LinearOperator(size, step, dtype=np.float32) for step in (lambda values: bend(embedded(values)), soften)
    ]
    filled[gaps] = cg(operators[0], -bend(filled).astype(np.float32), M=operators[1], rtol=1e-5, maxiter=150)[0]
    return np.asarray(filled + mean)


def lrtc_tnn(given: Array) -> Iterator[Array]:
    """Chen, Yang and Sun (2020): ADMM on the unfoldings' nuclear norms, without their leading singular values."""
    gaps = np.isnan(given)
    for spared in (0.05, 0.15, 0.3):
        filled = np.where(gaps, np.nanmean(given), given)
        multipliers, penalty = np.zeros((given.ndim, *given.shape)), 1 / np.linalg.norm(filled)
        for _ in range(100):
            penalty *= 1.08
            threshold = 1 / (given.ndim * penalty)
            parts = np.array(
                [_shrunk(filled - own / penalty, mode, threshold, spared) for mode, own in enumerate(multipliers)]
            )
            np.copyto(filled, (parts + multipliers / penalty).mean(axis=0), where=gaps)
            multipliers += penalty * (parts - filled)
        yield filled


def _shrunk(tensor: Array, mode: int, threshold: float, spared: float) -> Array:
    moved = np.moveaxis(tensor, mode, 0)
    unfolding = moved.reshape(len(moved), -1)
    is_tall = unfolding.shape[0] > unfolding.shape[1]
    wide = unfolding.T if is_tall else unfolding
    squares, vectors = np.linalg.eigh(wide @ wide.T)
    values = np.sqrt(squares.clip(1e-300))
    kept = (1 - threshold / values).clip(0)
    leading = slice(-int(np.ceil(spared * len(values))), None)
    kept[leading] = kept[leading] > 0
    basis = vectors[:, kept > 0]
    result = (basis * kept[kept > 0]) @ (basis.T @ wide)
    return np.asarray(np.moveaxis((result.T if is_tall else result).reshape(moved.shape), 0, mode))
