"""The jobs."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _instruments, _native, _scans
from ._arrays import (
    Array,
    complex_type,
    from_parts,
    indices,
    kept_by,
    of_both_parts,
    real,
    sizes,
    to_parts,
    whole,
    with_masks,
)
from ._containers import Contents, aligned, contents
from ._options import Options, check_for_complex, run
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
            It may be of NumPy, pandas, xarray, SciPy, pyttb or torch, and may be complex. With `coordinates`, their
            values.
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
    values, kind = _numbers(x, axes=None if coordinates is None else 1)
    firsts = values[..., 0] if kind else values
    keep, doubts = kept_entries(x, firsts, mask, missing)
    if coordinates is None:
        kept = np.stack([keep, keep], axis=-1) if kind and keep is not None else keep
        observed = _native.Observed.from_dense(values, kept)
        where: tuple[NDArray[np.uintp], ...] | NDArray[np.bool_] | None = None
    else:
        rows, span = _places(coordinates, len(values), shape)
        known = ~np.isnan(firsts) if keep is None else keep & ~np.isnan(firsts)
        observed, where = _listed(span, rows[known], values[known]), tuple(rows[known].T)
    if kind:
        check_for_complex(options, level)
    hidden = None
    if hide is not None:
        observed, hidden = observed.hide(hide, whole(options.get("seed", 0), "the seed"), kind is not None)
    doubts += observed.doubts()
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    result = run(
        lambda settings: _native.complete(observed, level, bool(robust), settings),
        options,
        x if where is None else None,
        complex_type=kind,
    )
    result.warnings += doubts
    result._observed, result._restore = observed, restore
    if hidden is not None:
        result.relative_error = hidden.score(result._handle)
    if truth is not None:
        if where is None:
            where = ~np.isnan(firsts) if keep is None else keep & ~np.isnan(firsts)
        truth = aligned(truth, x, "the truth")
        in_gaps = _like(truth, result).copy()
        in_gaps[where] = np.nan
        _score(result, truth if np.isnan(in_gaps).all() else in_gaps)
    return result


def recover(
    y: ArrayLike | None = None,
    operator: Any = None,
    *,
    shape: Sequence[int] | None = None,
    local: bool = False,
    truth: ArrayLike | None = None,
    instrument: str | None = None,
    mask: ArrayLike | None = None,
    shift: float | None = None,
    order: str | None = None,
    modes: str | Sequence[str] | None = None,
    simulate: ArrayLike | None = None,
    coils: ArrayLike | str | None = None,
    trajectory: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """Recovers a tensor from a compressive camera, from k-space, or from any linear measurements.

    Args:
        y: What was recorded, with NaN for what was not. For a matrix, the m measurements; with `local`, (n2, m).
        operator: An array (m, n1, …, nd), or (m, N) with `shape`; with `local`, (n2, m, n1, n3). Or, with `shape`
            and never made dense: a SciPy sparse matrix, a `LinearOperator`, a PyLops operator, or a pair of
            functions, of a tensor and of an array like `y`, of which the second is the adjoint of the first.
        shape: The tensor's shape, in C order.
        local: Whether each lateral slice has its own measurements.
        truth: A tensor to score against.
        instrument: `snapshot`, `cassi`, `blocks`, `hadamard`, or `fourier` for complex and centred k-space.
        mask: The instrument's mask.
        shift: The pixels by which `cassi` moves each band. The default is 2.
        order: `natural` or `sequency`, for `hadamard`.
        modes: The order of the modes in `y`, the mask and the result, such as "frame,row,column".
        simulate: In place of `y`: a tensor to measure, with `noise` if given, and to score against.
        coils: For `fourier`, the coils' maps, or "auto" to estimate them. The last mode of `y` is then the coils.
        trajectory: For `fourier`, where the samples lie: (samples, frames, 2 or 3), in cycles for the field of view.
        **options: See `Options`.
    """
    if (y is None) == (simulate is None) or (simulate is not None and (truth is not None or local)):
        raise TypeError("give either y, or simulate= without truth= and local=")
    if (operator is None and instrument is None) or (local and instrument is not None):
        raise TypeError("give an operator, or instrument= without local=")
    given = _instruments.taken_by(
        instrument,
        operator=operator,
        mask=mask,
        shift=shift,
        order=order,
        modes=modes,
        coils=coils,
        trajectory=trajectory,
    )
    if instrument == "fourier":
        source = np.asanyarray(with_masks(simulate if y is None else y))
        return _score(_scans.reconstruct(source, y is None, shape, given, options), source if y is None else truth)
    values = None if y is None else real(y, "y")
    if simulate is not None:
        truth = real(simulate, "simulate")
        shape = truth.shape if shape is None else shape
    camera = _instruments.named(instrument, shape, given)
    if camera is None and not local:
        camera = _instruments.matrix_free(operator, shape, values)
        # A matrix gives a vector, which PyLops users hold in its own shape.
        if camera is not None and values is not None and hasattr(operator, "shape"):
            values = values.ravel()
    if camera is None and values is not None:
        return _score(_by_matrix(values, operator, shape, local, options), truth)
    own = camera or _instruments.of_matrix(*_as_matrix(operator, shape))
    if values is None:
        seed = whole(options.get("seed", 0), "the seed")
        values = own.simulate(real(np.asarray(truth), "simulate"), options.get("noise") or 0.0, seed)
    if shape is not None and list(shape) != (found := own.tensor_shape(list(values.shape))):
        raise ValueError(f"shape is {list(shape)}, but y is of a tensor of shape {found}")
    result = run(lambda settings: own.reconstruct(values, settings), options)
    result._scene = own, values
    return _score(result, truth)


def _by_matrix(y: Array, operator: ArrayLike, shape: Sequence[int] | None, local: bool, options: Options) -> Result:
    values = real(y, "y", axes=2 if local else 1)
    if local:
        matrices = real(operator, "the operator", axes=4)
        return run(lambda settings: _native.recover_local(values, matrices, settings), options, depth=1)
    matrix, span = _as_matrix(operator, shape)
    result = run(lambda settings: _native.recover(values, matrix, span, settings), options, depth=1)
    if result.solver == "plug-and-play":
        result._scene = _instruments.of_matrix(matrix, span), values
    return result


def _as_matrix(operator: ArrayLike, shape: Sequence[int] | None) -> tuple[Array, list[int]]:
    matrices = real(operator, "the operator")
    if matrices.ndim < 2 or (matrices.ndim == 2 and shape is None):
        raise ValueError(
            f"the operator has shape {list(matrices.shape)}; it must be (m, n1, …, nd), or (m, N) with shape="
        )
    span = sizes(matrices.shape[1:] if shape is None else shape, "the shape")
    return matrices.reshape(len(matrices), math.prod(matrices.shape[1:])), span


def denoise(x: Any, *, truth: ArrayLike | None = None, **options: Unpack[Options]) -> Result:
    """Removes Gaussian noise from a picture, a video, a volume or a cube.

    Args:
        x: Rows and columns, and then perhaps frames, slices or bands, and colours. Complex values take the place
            of the colours.
        truth: A tensor to score against.
        **options: See `Options`. It takes no model, rank, solver or start.
    """
    given = contents(x)
    tensor, kind = _numbers(given.values)
    if kind and (tensor.ndim not in (3, 4) or min(tensor.shape[:2]) < 8):
        raise ValueError(
            f"the shape is {list(tensor.shape[:-1])}, but complex values are denoised as rows and columns, "
            "at least 8 of each, and then perhaps frames or slices"
        )
    result = run(lambda settings: _native.denoise(tensor, settings), options, given.values, complex_type=kind)
    result._scene, result._restore = (None, tensor), given.restore
    return _score(result, None if truth is None else aligned(truth, given.values, "the truth"))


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
        tensor, kind = _numbers(given.values)
        result = run(lambda settings: _native.decompose(tensor, settings), options, given.values, complex_type=kind)
        result._given = tensor
    else:
        values, kind = _numbers(given.values, axes=1)
        rows, span = _places(coordinates, len(values), shape)
        non_zeros = _listed(span, rows, values)
        result = run(lambda settings: _native.decompose_sparse(non_zeros, settings), options, complex_type=kind)
        result._non_zeros = non_zeros
    result._restore = restore
    return _score(result, None if truth is None else aligned(truth, given.values, "the truth"))


def _numbers(x: Any, axes: int | None = None) -> tuple[Array, str | None]:
    """The values, with a last axis of parts if they are complex, and then their type."""
    x = with_masks(x)
    kind = complex_type(x)
    return (to_parts if kind else real)(x, "x", axes), kind


def _listed(span: list[int], rows: NDArray[np.uintp], values: Array) -> _native.Observed:
    """`values` has a number for each row of coordinates, or the two parts of one."""
    if values.ndim == 1:
        return _native.Observed.from_coordinates(span, rows, values)
    return _native.Observed.from_coordinates([*span, 2], of_both_parts(rows), values.ravel())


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


def _like(truth: ArrayLike, result: Result) -> NDArray[Any]:
    tensor = from_parts(to_parts(truth, "the truth")) if result.complex_type else real(truth, "the truth")
    if tensor.shape != result.tensor.shape:
        raise ValueError(f"the truth has shape {list(tensor.shape)}, but {list(result.tensor.shape)} is needed")
    return tensor


def _score(result: Result, truth: ArrayLike | None) -> Result:
    if truth is not None:
        tensor = _like(truth, result)
        known = ~np.isnan(tensor)
        result.relative_error = float(np.linalg.norm((result.tensor - tensor)[known]) / np.linalg.norm(tensor[known]))
    return result
