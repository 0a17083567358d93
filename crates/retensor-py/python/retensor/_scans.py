"""Reconstruction from complex k-space."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import complex_type, real, sizes, whole, with_masks
from ._instruments import mode_names
from ._options import Options, run
from ._result import DataWarning, Result


@dataclass
class Scan:
    values: NDArray[np.complex64]
    modes: list[str]
    simulation: tuple[float, int] | None
    mask: NDArray[np.bool_] | None
    maps: NDArray[np.complex64] | None
    estimates_maps: bool
    trajectory: NDArray[np.float32] | None
    shape: list[int] | None


def _single(values: ArrayLike, name: str) -> NDArray[np.complex64]:
    """A masked value becomes NaN."""
    given = with_masks(values) if complex_type(values) else real(values, name)
    return np.require(np.ma.filled(given, np.nan), np.complex64, "A")


def reconstruct(
    values: ArrayLike, is_image: bool, shape: Sequence[int] | None, given: dict[str, Any], options: Options
) -> Result:
    """`values` is k-space, or an image to measure. `given` has the mask, the coils, the trajectory and the modes."""
    if not (is_image or complex_type(values)):
        raise TypeError("y is real, but k-space is complex; to measure an image and recover it, give it as simulate=")
    mask, coils, trajectory = (given.get(name) for name in ("mask", "coils", "trajectory"))
    if isinstance(coils, str) and coils != "auto":
        raise ValueError(f'coils is {coils!r}, but it must be the maps or "auto"')
    scan = Scan(
        values=_single(values, "y"),
        modes=mode_names(given.get("modes")) or [],
        simulation=(options.get("noise") or 0.0, whole(options.get("seed", 0), "the seed")) if is_image else None,
        mask=None if mask is None else abs(_single(mask, "the mask")) > 0,
        maps=None if coils is None or isinstance(coils, str) else _single(coils, "coils"),
        estimates_maps=isinstance(coils, str),
        trajectory=None if trajectory is None else real(trajectory, "the trajectory").astype(np.float32),
        shape=None if shape is None else sizes(shape, "the shape"),
    )
    acquisition = _native.Acquisition(scan)
    for note in acquisition.notes():
        warnings.warn(note, DataWarning, stacklevel=3)
    result = run(acquisition.reconstruct, options, depth=1, complex_type="complex64")
    result.warnings += acquisition.notes()
    result.mode_names, result._scene = acquisition.mode_names(), acquisition
    return result
