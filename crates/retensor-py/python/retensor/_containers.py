"""Other packages' containers: taking the numbers out of one, and putting a result back into its like.

None of the packages is imported here. An object of theirs can only exist once its package is loaded.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ._arrays import Array, real

Restore = Callable[[Array], Any]


@dataclass
class Contents:
    """What a container holds."""

    values: Any
    """Something that NumPy takes, with its labels if it has any. For a sparse container, the stored values."""
    restore: Restore | None = None
    """Gives a tensor the container's type and labels. It pickles."""
    coordinates: Any = None
    shape: tuple[int, ...] | None = None

    def dense(self) -> Any:
        """The values, with zeros where a sparse container stores none."""
        if self.shape is None:
            return self.values
        is_complex = np.iscomplexobj(self.values)
        tensor = np.zeros(self.shape, complex if is_complex else float)
        tensor[tuple(self.coordinates.T)] = self.values if is_complex else real(self.values, "x")
        return tensor


def _is(x: Any, package: str, *names: str) -> bool:
    module = sys.modules.get(package)
    return isinstance(x, tuple(getattr(module, name) for name in names if hasattr(module, name)))


def contents(x: Any, name: str = "x") -> Contents:
    if _is(x, "pandas", "DataFrame", "Series"):
        return _of_pandas(x, name)
    if _is(x, "xarray", "Dataset"):
        raise TypeError(f"{name} is an xarray Dataset; pass one of its variables: {', '.join(map(str, x.data_vars))}")
    if _is(x, "xarray", "DataArray"):
        return Contents(x, partial(_as_data_array, x.copy(deep=False)))
    if _is(x, "scipy.sparse", "sparray", "spmatrix"):
        stored = x.tocoo(copy=True)
        stored.sum_duplicates()
        coordinates = np.transpose(stored.coords if hasattr(stored, "coords") else (stored.row, stored.col))
        return Contents(stored.data, partial(_as_scipy, type(x), x.dtype), coordinates, x.shape)
    if _is(x, "pyttb", "sptensor"):
        coordinates = np.reshape(x.subs, (-1, len(x.shape))).astype(np.intp)
        return Contents(np.ravel(x.vals), partial(_as_pyttb, type(x)), coordinates, tuple(x.shape))
    if _is(x, "pyttb", "tensor"):
        return Contents(x.data, partial(_as_pyttb, type(x)))
    if _is(x, "torch", "Tensor"):
        return _of_torch(x, name)
    if isinstance(x, np.ndarray):
        return Contents(x, partial(_as_numpy, x.dtype, isinstance(x, np.ma.MaskedArray)))
    return Contents(x)


def _floating(tensor: Array, dtype: Any) -> Any:
    """In the input's own precision. Integers cannot hold the fills."""
    return tensor.astype(dtype if dtype.kind in "fc" else tensor.dtype)


def _as_numpy(dtype: Any, is_masked: bool, tensor: Array) -> Any:
    return np.ma.masked_array(_floating(tensor, dtype), False) if is_masked else _floating(tensor, dtype)


def _as_data_array(like: Any, tensor: Array) -> Any:
    return like.copy(data=_floating(tensor, like.dtype))


def _as_scipy(kind: Any, dtype: Any, tensor: Array) -> Any:
    return kind(_floating(tensor, dtype))


def _as_pyttb(kind: Any, tensor: Array) -> Any:
    if kind.__name__ != "sptensor":
        return kind(np.asfortranarray(tensor))
    return kind(np.argwhere(tensor), tensor[tensor != 0][:, None], tensor.shape)


def _of_torch(x: Any, name: str) -> Contents:
    if x.device.type != "cpu":
        raise TypeError(f"{name} is on the device {x.device}; pass {name}.cpu()")
    is_inexact = x.is_floating_point() or x.is_complex()
    restore = partial(_as_torch, x.new_empty(0).detach() if is_inexact and not x.is_sparse else None)
    if x.is_sparse:
        stored = x.detach().coalesce()
        return Contents(
            (stored.values() if x.is_complex() else stored.values().double()).numpy(),
            restore,
            stored.indices().numpy().T,
            tuple(x.shape),
        )
    # NumPy has no bfloat16. The other types stay, so that a mark is compared as it was rounded.
    return Contents((x.float() if str(x.dtype) == "torch.bfloat16" else x).detach().numpy(), restore)


def _as_torch(like: Any, tensor: Array) -> Any:
    return sys.modules["torch"].tensor(tensor) if like is None else like.new_tensor(tensor)


def _numbers(column: Any) -> Any:
    """A pandas column as an array with NaN for its gaps, or None if it does not hold numbers."""
    column = column.convert_dtypes() if column.dtype == object else column
    if column.dtype.kind == "c":
        return np.asarray(column)
    if column.dtype.kind not in "biuf":
        return np.full(len(column), np.nan) if column.dtype == object and column.isna().all() else None
    own = getattr(column.dtype, "numpy_dtype", column.dtype)
    return column.to_numpy(own if isinstance(own, np.dtype) and own.kind == "f" else np.float64, na_value=np.nan)


def _of_pandas(x: Any, name: str) -> Contents:
    frame = x.to_frame() if x.ndim == 1 else x
    columns = {place: _numbers(frame.iloc[:, place]) for place in range(frame.shape[1])}
    columns = {place: numbers for place, numbers in columns.items() if numbers is not None}
    if not columns:
        raise TypeError(f"{name} has no column of numbers, only of {', '.join(sorted(set(map(str, frame.dtypes))))}")
    values = sys.modules["pandas"].DataFrame(columns, frame.index).set_axis(frame.columns[list(columns)], axis=1)
    return Contents(values.iloc[:, 0] if x.ndim == 1 else values, partial(_as_pandas, x.copy(), list(columns)))


def _as_pandas(like: Any, places: list[int], tensor: Array) -> Any:
    frame = (like.to_frame() if like.ndim == 1 else like).copy()
    for place, values in zip(places, tensor.reshape(len(frame), -1).T, strict=True):
        column = frame.iloc[:, place]
        if not np.array_equal(values, _numbers(column)):
            promoted = "float64" if isinstance(column.dtype, np.dtype) else "Float64"
            dtype = (
                column.dtype if column.dtype.kind in "fc" else values.dtype if values.dtype.kind == "c" else promoted
            )
            frame.isetitem(place, sys.modules["pandas"].Series(values, frame.index).astype(dtype).array)
    return frame.iloc[:, 0].rename(like.name) if like.ndim == 1 else frame


def aligned(other: Any, x: Any, name: str) -> Any:
    """A mask or a truth, with its axes and labels in the order of those of `x` where both have them."""
    other = contents(other, name).dense()
    if hasattr(other, "dims") and set(other.dims) <= set(getattr(x, "dims", ())):
        for axis, labels in other.indexes.items():
            if axis in other.dims and axis in x.indexes and _covers(labels, x.indexes[axis]):
                other = other.sel({axis: x.indexes[axis]})
        return other.expand_dims([axis for axis in x.dims if axis not in other.dims]).transpose(*x.dims)
    if hasattr(other, "axes") and hasattr(x, "axes") and other.ndim == x.ndim:
        pairs = list(zip(other.axes, x.axes, strict=True))
        if all(own.equals(wanted) or _covers(own, wanted) for own, wanted in pairs):
            for axis, (own, wanted) in enumerate(pairs):
                other = other if own.equals(wanted) else other.reindex(wanted, axis=axis)
    return other


def _covers(labels: Any, wanted: Any) -> bool:
    return bool(labels.is_unique and wanted.isin(labels).all())
