"""What a job returns."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, indices
from ._containers import Restore
from ._models import Model, from_handle


class ConvergenceWarning(UserWarning):
    """A job ran out of iterations or time, so its model is only the best so far."""


class DataWarning(UserWarning):
    """The data gives a reason to trust the result less."""


class Record(NamedTuple):
    """The state of a run after one iteration."""

    iteration: int
    residual: float
    seconds: float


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
    """The relative error to expect on data that was not given, measured on held-out data."""
    relative_error: float | None = None
    """With `hide`, the relative error on the hidden entries. With `truth`, that against it."""
    solve_seconds: float | None = None
    candidates: list[tuple[str, float]] = field(default_factory=list, repr=False)
    """Every model that was tried, with its error."""
    warnings: list[str] = field(default_factory=list)
    _observed: _native.Observed | None = field(default=None, repr=False)
    _restore: Restore | None = field(default=None, repr=False)

    @cached_property
    def tensor(self) -> Array:
        """The dense tensor, built when first asked for. Observed entries are as they were given."""
        return self._handle.to_dense() if self._observed is None else self._observed.fill(self._handle)

    @cached_property
    def filled(self) -> Any:
        """`tensor` in the input's own type, with its labels and any columns that are not numbers."""
        return self.tensor if self._restore is None else self._restore(self.tensor)

    @cached_property
    def model(self) -> Model:
        """A `Tucker`, `CP`, `Tubal`, `LL1` or `Field`, an `Average` of several, or a `Transformed` one."""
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
            return self.__dict__ | {"_handle": path.read_bytes(), "_observed": observed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        with TemporaryDirectory() as folder:
            (path := Path(folder, "model.npz")).write_bytes(state["_handle"])
            observed = state["_observed"] and _native.Observed.from_coordinates(*state["_observed"])
            self.__dict__.update(state, _handle=_native.load(path)[0], _observed=observed)

    def predict(self, coordinates: ArrayLike) -> Array:
        """The model's values at some coordinates, one row each, without forming the tensor."""
        return self._handle.values_at(indices(coordinates))

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the model as an `.npz` file, which `load`, the command line and NumPy all open."""
        self._handle.save(path, self.stop_reason, self.tuning)


def load(path: str | PathLike[str]) -> Result:
    """Opens a model saved by `Result.save` or by `retensor --save-model`."""
    return Result(*_native.load(path))
