"""Hyperspectral unmixing."""

import warnings
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from . import _native
from ._arrays import Array, real, whole
from ._containers import contents
from ._jobs import kept_entries
from ._models import Model
from ._report import Report, labels_of
from ._result import DataWarning, Result


@dataclass(eq=False)
class Unmixing:
    """A scene as mixtures: a pixel is about its brightness times `spectra @ abundances`."""

    spectra: Array = field(repr=False)
    """(bands, materials), in the data's units. The commonest material is first."""
    abundances: Array = field(repr=False)
    """(materials, rows, columns): non-negative, with a sum of one. NaN at a pixel without data."""
    brightness: Array = field(repr=False)
    residual: float
    has_pure_pixels: list[bool]
    """For each material, whether its spectrum is that of some pixels, rather than lying beyond them all."""
    empty_bands: list[int]
    """The bands without data, in which the spectra are interpolated."""
    common_level: bool
    """Whether the spectra all have the scene's mean norm, since shading hides their own."""
    materials_estimated: bool
    warnings: list[str]
    _result: Result = field(repr=False)
    _report: Report = field(repr=False)

    @property
    def model(self) -> Model:
        """The `LL1` model with these spectra and abundances."""
        return self._result.model

    def save(self, path: str | PathLike[str]) -> None:
        """Writes that model."""
        self._result.save(path)

    def report(self, path: str | PathLike[str] | None = None) -> Report:
        """The page with the spectra and the maps. With a path it is saved too."""
        if path is not None:
            self._report.save(path)
        return self._report


def unmix(
    scene: Any, materials: int | None = None, *, mask: Any = None, missing: float | None = None, seed: int = 0
) -> Unmixing:
    """Finds the materials of a hyperspectral scene, and their share of each pixel.

    Args:
        scene: (rows, columns, bands). NaN and masked entries are missing.
        materials: Their number. By default it is estimated.
        mask: Zero, false or masked where an entry is missing. It may leave out the last axis.
        missing: A value that marks missing entries.
        seed: It matters only for a large scene, or one with gaps.
    """
    given = contents(scene, "the scene").dense()
    values = real(given, "the scene", axes=3)
    keep, doubts = kept_entries(given, values, mask, missing)
    found = _native.unmix(
        values if keep is None else np.where(keep, values, np.nan),
        None if materials is None else whole(materials, "materials", least=1),
        whole(seed, "the seed"),
        (labels_of(given).modes or [("", [])])[-1],
    )
    found["warnings"] += doubts
    for message in found["warnings"]:
        warnings.warn(message, DataWarning, stacklevel=2)
    return Unmixing(_result=Result(found.pop("handle"), "converged"), _report=Report(found.pop("page")), **found)
