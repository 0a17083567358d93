"""Turning arguments into the arrays and numbers that the compiled module takes."""

import operator
from collections.abc import Iterable
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def with_masks(values: Any) -> Any:
    """`values` as a masked array if it has masks that `numpy.asarray` would drop, and else as it is."""
    if hasattr(values, "set_auto_mask"):  # A netCDF4 variable gives its mask only when it is sliced.
        return values[...]
    if isinstance(values, list | tuple):
        items = [with_masks(item) if hasattr(item, "__len__") else item for item in values]
        if any(isinstance(item, np.ma.MaskedArray) for item in items):
            return np.ma.stack([np.ma.asarray(item) for item in items])
    return values


def kept_by(mask: Any, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """Where the mask keeps an entry of a tensor of this shape."""
    mask = with_masks(mask)
    is_plain = isinstance(mask, np.ndarray) and not isinstance(mask, np.ma.MaskedArray) and mask.dtype == bool
    keep = np.asarray(mask if is_plain else np.nan_to_num(real(mask, "the mask")) != 0)
    ones = (1,) * (len(shape) - keep.ndim)
    leading, trailing = (
        len(own) == len(shape) and all(a in (1, b) for a, b in zip(own, shape, strict=True))
        for own in (keep.shape + ones, ones + keep.shape)
    )
    # NumPy would lay it along the last axes, and a picture's mask lies along the first.
    if not leading or (ones and trailing):
        hint = "; to lay it along the first axes or the last, give it the others with a size of 1" if trailing else ""
        raise ValueError(f"the mask has shape {list(keep.shape)}, but {list(shape)} is needed{hint}")
    return np.broadcast_to(keep.reshape(keep.shape + ones), shape)


def real(values: ArrayLike, name: str, axes: int | None = None) -> Array:
    """An aligned float64 array, which is `values` itself where it can be. Masked entries become NaN."""
    values = with_masks(values)
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        own = type(values).__name__ if array.dtype == object and array.ndim == 0 else array.dtype
        kind = "complex" if array.dtype.kind == "c" else f"of type {own}"
        raise TypeError(f"{name} is {kind}, but it must hold real numbers")
    if axes is not None and array.ndim != axes:
        raise ValueError(f"{name} has shape {list(array.shape)}, but it needs {axes} axes")
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    return np.require(array, np.float64, "A")


def complex_type(values: Any) -> str | None:
    """`complex64` or `complex128` if the values are complex."""
    dtype = np.asarray(with_masks(values)).dtype
    return None if dtype.kind != "c" else "complex64" if dtype.itemsize == 8 else "complex128"


def to_parts(values: ArrayLike, name: str, axes: int | None = None) -> Array:
    """Complex or real values as a real array with one more last axis, of the real and the imaginary part.

    A value that is masked, or NaN in either part, is NaN in both. `axes` does not count the new one.
    """
    given = np.asanyarray(with_masks(values))
    pair = (given.real, given.imag) if given.dtype.kind == "c" else (given, np.zeros(given.shape))
    parts = np.stack([real(part, name, axes) for part in pair], axis=-1)
    parts[np.isnan(parts).any(axis=-1)] = np.nan
    return parts


def from_parts(parts: Array) -> NDArray[np.complex128]:
    """The inverse of `to_parts`. It shares the memory of an array in C order."""
    return np.ascontiguousarray(parts, np.float64).view(np.complex128)[..., 0]


def of_both_parts(rows: NDArray[np.uintp]) -> NDArray[np.uintp]:
    """The coordinates of the two parts of each value in turn."""
    return np.column_stack([np.repeat(rows, 2, axis=0), np.tile(np.arange(2, dtype=np.uintp), len(rows))])


def whole(value: SupportsIndex, name: str, least: int = 0) -> int:
    number = operator.index(value)
    if not least <= number < 2**63:
        raise ValueError(f"{name} is {number}, but it must be at least {least}, and below 2**63")
    return number


def sizes(values: Iterable[SupportsIndex], name: str) -> list[int]:
    return [whole(value, f"a number in {name}") for value in values]


def indices(coordinates: ArrayLike) -> NDArray[np.uintp]:
    """One row for each entry, from such an array or from a tuple like that of `numpy.nonzero`."""
    array = np.asarray(coordinates).T if isinstance(coordinates, tuple) else np.asarray(coordinates)
    if array.dtype.kind not in "iu":
        raise TypeError(f"the coordinates are of type {array.dtype}, but they must be integers")
    if array.ndim != 2 or (array < 0).any():
        raise ValueError("the coordinates must be one row for each entry, counted from 0")
    return array.astype(np.uintp, copy=False)
