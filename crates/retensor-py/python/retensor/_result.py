"""What a job returns."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Array, from_parts, indices, of_both_parts
from ._containers import Restore
from ._models import Model, from_handle
from ._report import Labels, Report

# The intervals go with the saved model, and the others serve only the report.
_NOT_PICKLED = ("_intervals", "_findings", "_given", "_non_zeros", "_scene")


class ConvergenceWarning(UserWarning):
    """A job ran out of iterations or time, so its model is only the best so far."""


class DataWarning(UserWarning):
    """The data gives a reason to trust the result less."""


class Record(NamedTuple):
    """The state of a run after one iteration."""

    iteration: int
    residual: float
    seconds: float


class Outlier(NamedTuple):
    """An observed entry that was too improbable to fit."""

    coordinates: tuple[int, ...]
    value: float
    expected: float


@dataclass(eq=False)
class Result:
    """A model, with what is known of its quality. One from `load` has only the model and the stop reason."""

    _handle: _native.Model = field(repr=False)
    stop_reason: str
    """`converged` or `stalled`; or if it was cut short, `iteration_limit`, `time_limit` or `cancelled`."""
    tuning: str = ""
    """The regularization, or kriging's passes, that were chosen."""
    solver: str | None = None
    history: list[Record] = field(default_factory=list, repr=False)
    """The iterations that led to the model."""
    residual: float | None = None
    """The relative error on the data that was given."""
    estimated_error: float | None = None
    """The relative error to expect on data that was not given, measured on held-out data. In recovery and
    denoising, that of the whole tensor."""
    relative_error: float | None = None
    """With `hide`, the relative error on the hidden entries. With `truth`, that against it."""
    solve_seconds: float | None = None
    candidates: list[tuple[str, float]] = field(default_factory=list, repr=False)
    """Every model that was tried, with its error."""
    warnings: list[str] = field(default_factory=list)
    _observed: _native.Observed | None = field(default=None, repr=False)
    estimated_error_range: tuple[float, float] | None = None
    """In completion, the 95% range of `estimated_error`."""
    estimated_rmse: float | None = None
    """In completion, the root-mean-square error to expect, in the data's units."""
    interpolation_rmse: float | None = None
    """That of linear interpolation."""
    channels: list[dict[str, Any]] = field(default_factory=list, repr=False)
    """The same two figures for each channel, with its label."""
    outliers: list[Outlier] = field(default_factory=list, repr=False)
    core_consistency: float | None = None
    """In a CP decomposition, in percent: above 90 the data bears out this many terms, and below 50 it does not."""
    agreement: float | None = None
    """In a CP decomposition from several starts, the least factor match score of another. 1 means the same factors."""
    _non_zeros: _native.Observed | None = field(default=None, repr=False)
    _restore: Restore | None = field(default=None, repr=False)
    _intervals: _native.Intervals | None = field(default=None, repr=False)
    _findings: _native.Findings | None = field(default=None, repr=False)
    _labels: Labels = field(default_factory=Labels, repr=False)
    _given: Array | None = field(default=None, repr=False)
    noise: list[float] = field(default_factory=list, repr=False)
    """In recovery and denoising, the deviation that was allowed for: one for all, or one for each last slice."""
    _scene: "tuple[_native.Instrument | None, Array] | _native.Acquisition | None" = field(default=None, repr=False)
    complex_type: str | None = field(default=None, repr=False)
    """`complex64` or `complex128` if the values are complex. The last mode of `model` then holds their two parts."""
    mode_names: list[str] = field(default_factory=list, repr=False)
    """The names that a saved model has for its modes, such as BART's `coil` and `frame`."""

    def _label(self, labels: Labels) -> None:
        if self._findings is not None:
            self._labels, self.warnings = labels, self._findings.warnings(labels)
            self.channels = json.loads(self._findings.channels(labels) or "[]")

    @cached_property
    def tensor(self) -> NDArray[Any]:
        """The dense tensor, built when first asked for. Observed entries are as they were given."""
        tensor = self._handle.to_dense() if self._observed is None else self._observed.fill(self._handle)
        return from_parts(tensor) if self.complex_type else tensor

    @cached_property
    def filled(self) -> Any:
        """`tensor` in the input's own type, with its labels and any columns that are not numbers."""
        return self.tensor if self._restore is None else self._restore(self.tensor)

    @property
    def lower(self) -> Any:
        """The lower end of each value's interval, in the form of `filled`. It needs `complete(..., level=0.9)`."""
        return self._ends[0]

    @property
    def upper(self) -> Any:
        """The upper end."""
        return self._ends[1]

    @cached_property
    def _ends(self) -> list[Any]:
        ends = [end.reshape(self.tensor.shape) for end in self._calibrated().fill(self._handle, self._observed)]
        return ends if self._restore is None else list(map(self._restore, ends))

    def _calibrated(self) -> _native.Intervals:
        if self._intervals is None:
            raise ValueError("the result has no intervals; pass level=0.9 to complete")
        return self._intervals

    def interval(self, coordinates: ArrayLike) -> tuple[Array, Array]:
        """The lower and the upper ends around what `predict` gives, without forming the tensor."""
        lower, upper = self._calibrated().at(self._handle, indices(coordinates))
        return lower, upper

    def report(self, path: str | PathLike[str] | None = None) -> Report:
        """The page that `retensor --report` writes. With a path it is saved too."""
        if self._findings is None:
            raise ValueError("a result that was loaded or unpickled has no report; make it before saving")
        given = (self._observed, self._given, self._non_zeros, self._scene)
        report = Report(self._findings.page(self._labels, self.warnings, *given))
        if path is not None:
            report.save(path)
        return report

    @cached_property
    def model(self) -> Model:
        """A `Tucker`, `CP`, `Tubal`, `LL1` or `Field`, an `Average` of several, or a `Transformed` one.

        For complex values it is real, with a last mode of their two parts.
        """
        return from_handle(self._handle)

    @property
    def iterations(self) -> int:
        """The number of iterations in the history."""
        return self.history[-1].iteration if self.history else 0

    def __getstate__(self) -> dict[str, Any]:
        # The model goes as its saved file, which every later release opens.
        with TemporaryDirectory() as folder:
            self.save(path := Path(folder, "model.npz"))
            observed = None if self._observed is None else self._observed.entries()
            return self.__dict__ | {"_handle": path.read_bytes(), "_observed": observed, **dict.fromkeys(_NOT_PICKLED)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        with TemporaryDirectory() as folder:
            (path := Path(folder, "model.npz")).write_bytes(state["_handle"])
            observed = state["_observed"] and _native.Observed.from_coordinates(*state["_observed"])
            loaded = load(path)
        self.__dict__.update(
            loaded.__dict__ | state, _handle=loaded._handle, _intervals=loaded._intervals, _observed=observed
        )

    def predict(self, coordinates: ArrayLike) -> NDArray[Any]:
        """The model's values at some coordinates, one row each, without forming the tensor."""
        if self.complex_type:
            return from_parts(self._handle.values_at(of_both_parts(indices(coordinates))).reshape(-1, 2))
        return self._handle.values_at(indices(coordinates))

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the model as an `.npz` file, which `load`, the command line and NumPy all open."""
        self._handle.save(path, self.stop_reason, self.tuning, self._intervals, (self.complex_type, self.mode_names))


def load(path: str | PathLike[str]) -> Result:
    """Opens a model saved by `Result.save` or by `retensor --save-model`."""
    handle, stop_reason, tuning, intervals, (kind, names) = _native.load(path)
    return Result(handle, stop_reason, tuning, _intervals=intervals, complex_type=kind, mode_names=names)
