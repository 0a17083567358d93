"""The three jobs."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Array, indices, kept_by, real, sizes, whole, with_masks
from ._containers import Contents, aligned, contents
from ._options import Options, run
from ._result import DataWarning, Result


def complete(
    x: Any,
    *,
    mask: Any = None,
    missing: float | None = None,
    coordinates: ArrayLike | None = None,
    shape: Sequence[int] | None = None,
    level: float | None = None,
    robust: bool = True,
    hide: float | None = None,
    truth: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """Fills in the missing entries of a tensor, choosing the model, rank and regularization.

    Args:
        x: The tensor, in which NaN, NA, masked entries and those that a sparse array does not store are missing.
            It may be of NumPy, pandas, xarray, SciPy, pyttb or torch. With `coordinates`, their values.
        mask: Zero, false or masked where an entry is missing. It may leave out the last axes.
        missing: A value that marks missing entries.
        coordinates: One row of indices for each value, or a tuple like that of `numpy.nonzero`.
        shape: With `coordinates`, the tensor's shape. By default they span it.
        level: Asks for `lower` and `upper`, between which this share of the true values lie, such as 0.9.
        robust: Whether readings that are wildly improbable may be left out of the fit, and listed as `outliers`.
        hide: The share of the known entries to hide. `relative_error` is then the error on them.
        truth: A tensor to score against, on the entries that were missing.
        **options: See `Options`.
    """
    given = contents(x)
    x, restore = given.values, given.restore if coordinates is None else None
    coordinates, shape = _listing(given, coordinates, shape)
    if given.shape is not None and mask is not None:
        mask = kept_by(aligned(mask, x, "the mask"), given.shape)[tuple(given.coordinates.T)]
    values = real(x, "x", axes=None if coordinates is None else 1)
    keep, doubts = kept_entries(x, values, mask, missing)
    if coordinates is None:
        observed = _native.Observed.from_dense(values, keep)
        where: tuple[NDArray[np.uintp], ...] | NDArray[np.bool_] | None = None
    else:
        rows, span = _places(coordinates, len(values), shape)
        known = ~np.isnan(values) if keep is None else keep & ~np.isnan(values)
        observed, where = _native.Observed.from_coordinates(span, rows[known], values[known]), tuple(rows[known].T)
    hidden = None
    if hide is not None:
        observed, hidden = observed.hide(hide, whole(options.get("seed", 0), "the seed"))
    doubts += observed.doubts()
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    result = run(
        lambda settings: _native.complete(observed, level, bool(robust), settings),
        options,
        x if where is None else None,
    )
    result.warnings += doubts
    result._observed, result._restore = observed, restore
    if hidden is not None:
        result.relative_error = hidden.score(result._handle)
    if truth is not None:
        if where is None:
            where = ~np.isnan(values) if keep is None else keep & ~np.isnan(values)
        truth = aligned(truth, x, "the truth")
        in_gaps = _like(truth, result).copy()
        in_gaps[where] = np.nan
        _score(result, truth if np.isnan(in_gaps).all() else in_gaps)
    return result


def recover(
    y: ArrayLike,
    operator: ArrayLike,
    *,
    shape: Sequence[int] | None = None,
    local: bool = False,
    truth: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """Recovers a low-rank tensor from linear measurements.

    Args:
        y: The m measurements. With `local`, (n2, m).
        operator: (m, n1, …, nd), or (m, N) with `shape`. With `local`, (n2, m, n1, n3).
        shape: The tensor's shape, in C order.
        local: Whether each lateral slice has its own measurements.
        truth: A tensor to score against.
        **options: See `Options`.
    """
    values, matrices = real(y, "y", axes=2 if local else 1), real(operator, "the operator", axes=4 if local else None)
    if local:
        return _score(run(lambda settings: _native.recover_local(values, matrices, settings), options), truth)
    if matrices.ndim < 2 or (matrices.ndim == 2 and shape is None):
        raise ValueError(
            f"the operator has shape {list(matrices.shape)}; it must be (m, n1, …, nd), or (m, N) with shape="
        )
    span = sizes(matrices.shape[1:] if shape is None else shape, "the shape")
    matrix = matrices.reshape(len(matrices), math.prod(matrices.shape[1:]))
    return _score(run(lambda settings: _native.recover(values, matrix, span, settings), options), truth)


def decompose(
    x: Any,
    *,
    coordinates: ArrayLike | None = None,
    shape: Sequence[int] | None = None,
    truth: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """Factors a tensor that has no missing entries.

    Without `rank`, it finds the smallest one that meets `tol`, or the one that separates signal from noise.

    Args:
        x: The tensor, in any container that `complete` takes. With `coordinates`, their values. What a sparse
            array or the coordinates leave out is zero; CP, which is then the default, and Tucker keep it sparse.
        coordinates: As for `complete`.
        shape: With `coordinates`, the tensor's shape.
        truth: A tensor to score against.
        **options: See `Options`.
    """
    given = contents(x)
    restore = given.restore if coordinates is None else None
    coordinates, shape = _listing(given, coordinates, shape)
    if coordinates is None:
        tensor = real(given.values, "x")
        result = run(lambda settings: _native.decompose(tensor, settings), options, given.values)
        result._given = tensor
    else:
        values = real(given.values, "x", axes=1)
        rows, span = _places(coordinates, len(values), shape)
        non_zeros = _native.Observed.from_coordinates(span, rows, values)
        result = run(lambda settings: _native.decompose_sparse(non_zeros, settings), options)
        result._non_zeros = non_zeros
    result._restore = restore
    return _score(result, None if truth is None else aligned(truth, given.values, "the truth"))


def _listing(
    given: Contents, coordinates: ArrayLike | None, shape: Sequence[int] | None
) -> tuple[Any, Sequence[int] | None]:
    """The coordinates and the shape, a sparse container's or the caller's."""
    if given.shape is None:
        if coordinates is None and shape is not None:
            raise ValueError("shape goes with coordinates; reshape x itself instead")
        return coordinates, shape
    if coordinates is not None or shape is not None:
        raise ValueError("a sparse array has its own coordinates and shape")
    return given.coordinates, given.shape


def _places(coordinates: ArrayLike, count: int, shape: Sequence[int] | None) -> tuple[NDArray[np.uintp], list[int]]:
    """A row of indices for each of `count` values, and the shape, which by default they span."""
    rows = indices(coordinates)
    if len(rows) != count:
        raise ValueError(f"there are {len(rows)} coordinates, but {count} values")
    return rows, sizes(rows.max(axis=0, initial=0) + np.uintp(1) if shape is None else shape, "the shape")


def kept_entries(
    x: ArrayLike, values: Array, mask: ArrayLike | None, missing: float | None
) -> tuple[NDArray[np.bool_] | None, list[str]]:
    """Where an entry is kept, and what there is to say of a mask or a mark that hides none."""
    keep, doubts = None if mask is None else kept_by(aligned(mask, x, "the mask"), values.shape), []
    if keep is not None and keep.all():
        doubts.append("the mask is nowhere zero, so it marks no entry as missing")
    if missing is not None:
        # Compared in the data's own type, in which the mark was rounded.
        differs = np.asarray(
            x != float(missing) if hasattr(x, "columns") else np.asarray(with_masks(x)) != float(missing)
        )
        if differs.all() and not math.isnan(missing):
            doubts.append(f"missing={missing} matches no entry")
        keep = differs if keep is None else keep & differs
    return keep, doubts


def _like(truth: ArrayLike, result: Result) -> Array:
    tensor = real(truth, "the truth")
    if tensor.shape != result.tensor.shape:
        raise ValueError(f"the truth has shape {list(tensor.shape)}, but {list(result.tensor.shape)} is needed")
    return tensor


def _score(result: Result, truth: ArrayLike | None) -> Result:
    if truth is not None:
        tensor = _like(truth, result)
        known = ~np.isnan(tensor)
        result.relative_error = float(np.linalg.norm((result.tensor - tensor)[known]) / np.linalg.norm(tensor[known]))
    return result
