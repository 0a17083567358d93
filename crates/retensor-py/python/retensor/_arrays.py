"""Turning arguments into the arrays and numbers that the compiled module takes."""

import operator
from collections.abc import Iterable
from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def real(values: ArrayLike, name: str, axes: int | None = None) -> Array:
    """An aligned float64 array, which is `values` itself where it can be. Masked entries become NaN."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        kind = "complex" if array.dtype.kind == "c" else f"of type {array.dtype}"
        raise TypeError(f"{name} is {kind}, but it must hold real numbers")
    if axes is not None and array.ndim != axes:
        raise ValueError(f"{name} has shape {list(array.shape)}, but it needs {axes} axes")
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    return np.require(array, np.float64, "A")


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
