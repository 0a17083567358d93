"""The keyword arguments that the jobs share, and running a job with them."""

import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from types import SimpleNamespace
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import real, sizes, whole
from ._models import to_handle
from ._report import labels_of
from ._result import ConvergenceWarning, DataWarning, Outlier, Record, Result, load


@dataclass(frozen=True)
class Update:
    """What a callback sees at the start of each run and after each iteration."""

    stage: str
    iteration: int
    residual: float
    best_error: float | None
    seconds: float


class Options(TypedDict, total=False):
    """The keyword arguments of `complete`, `recover`, `decompose` and `denoise`. All have defaults that work."""

    model: str
    """`auto`, `tucker`, `cp`, `tubal`, `ll1`, or for `complete` also `kriging`."""
    rank: int | Sequence[int] | str | None
    """25, or (15, 18, 20), or "3x12" for three terms of rank 12. By default it is chosen."""
    solver: str | None
    """A name such as `rcg` or `als`. With a rank too, it runs once on all the data."""
    tol: float | None
    """The residual, relative to the data, that is good enough."""
    max_iters: int | None
    """The most iterations of any one run."""
    time_limit: float | None
    """Seconds after which the job ends with its best model so far."""
    seed: int
    threads: int | None
    """The number of threads. It does not change the result."""
    nonneg: bool
    """Holds the factors of a CP or LL1 model non-negative."""
    loss: str
    """`squared`, or `poisson` for a CP model of counts."""
    starts: int | None
    """The seeds from which a CP decomposition is run. By default a small one has three."""
    sum_to_one: bool
    """Pulls the abundances of an LL1 decomposition toward a sum of one."""
    init: Any
    """A `Result`, a model of ours or TensorLy's, or the path of a saved model, to go on from."""
    save_model: str | PathLike[str] | None
    callback: Callable[[Update], bool | None] | None
    """Called with each `Update`. Returning true ends the job with its best model so far."""
    progress: bool
    """Shows a progress line on standard error."""
    quality: str | None
    """`fast`, `normal` or `best`: how much time `recover` and `denoise` spend on a picture, a video or a cube."""
    noise: float | None
    """The deviation of the noise in their data. By default it is estimated."""
    prior: Callable[[NDArray[np.float32], float], ArrayLike] | None
    """Your own denoiser for them. It gets a tensor between about 0 and 1 and the noise's deviation on that scale."""


class _ProgressLine:
    def __init__(self) -> None:
        self.shown_at, self.ticks = 0.0, 0

    def show(self, update: Update) -> None:
        if time.monotonic() - self.shown_at < 0.1:
            return
        self.shown_at, self.ticks = time.monotonic(), self.ticks + 1
        # A search's length is not known, so the bar sweeps rather than fills.
        bar = (" " * abs(self.ticks % 16 - 8) + "===").ljust(11)
        error = (
            f"residual {update.residual:.2e}" if update.best_error is None else f"best error {update.best_error:.3e}"
        )
        print(
            f"\r[{bar}] {update.seconds:5.1f} s, {error}, {update.stage}"[:80].ljust(80),
            end="",
            file=sys.stderr,
            flush=True,
        )

    def close(self) -> None:
        if self.ticks:
            print(file=sys.stderr)


def _rank_text(rank: int | Sequence[int] | str | None) -> str | None:
    if rank is None or isinstance(rank, str):
        return rank
    return ",".join(map(str, sizes(np.ravel(rank).tolist(), "the rank")))


def _start(init: Any) -> tuple[object, str] | None:
    if isinstance(init, str | PathLike):
        init = load(init)
    if isinstance(init, Result):
        return init._handle, init.tuning
    return None if init is None else (to_handle(init), "")


def check_for_complex(options: Options, level: float | None = None) -> None:
    """Refuses what makes no sense for complex values."""
    senseless = {
        "nonneg": options.get("nonneg"),
        "sum_to_one": options.get("sum_to_one"),
        'loss="poisson"': options.get("loss") == "poisson" or options.get("solver") == "cp-apr",
        "level": level is not None,
    }
    for name in filter(senseless.get, senseless):
        raise ValueError(f"{name} is for real values, and these are complex; leave it out, or give their magnitude")


def run(
    job: Callable[[object], dict[str, Any]],
    options: Options,
    x: Any = None,
    depth: int = 0,
    complex_type: str | None = None,
) -> Result:
    """Calls a job of the compiled module with the settings that it takes, and warns as its report says.

    `x` is the data, for its labels. `depth` counts the calls between the job's function and this one.
    With a `complex_type`, the last mode of the job's model holds the two parts of complex values.
    """
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(
            f"unknown keyword argument {min(unknown)!r}; the options are {', '.join(Options.__annotations__)}"
        )
    if complex_type:
        check_for_complex(options)
    callback, line = options.get("callback"), _ProgressLine()

    def observe(*fields: Any) -> bool:
        if options.get("progress"):
            line.show(Update(*fields))
        return bool(callback and callback(Update(*fields)))

    max_iters, threads, starts = options.get("max_iters"), options.get("threads"), options.get("starts")
    prior = options.get("prior")
    if prior is not None and not callable(prior):
        raise TypeError("the prior must be a function of a tensor and a noise level")
    settings = SimpleNamespace(
        model=options.get("model", "auto"),
        rank=_rank_text(options.get("rank")),
        solver=options.get("solver"),
        tol=options.get("tol"),
        max_iters=None if max_iters is None else whole(max_iters, "max_iters"),
        time_limit=options.get("time_limit"),
        seed=whole(options.get("seed", 0), "the seed"),
        threads=0 if threads is None else min(whole(threads, "threads", least=1), 1024),
        nonneg=bool(options.get("nonneg")),
        loss=options.get("loss", "squared"),
        starts=None if starts is None else whole(starts, "starts", least=1),
        sum_to_one=bool(options.get("sum_to_one")),
        has_parts=complex_type is not None,
        init=_start(options.get("init")),
        callback=observe if callback or options.get("progress") else None,
        quality=options.get("quality"),
        noise=options.get("noise"),
        prior=prior and (lambda tensor, level: real(prior(tensor, level), "the prior's output").astype(np.float32)),
    )
    try:
        report = job(settings)
    finally:
        line.close()
    report["history"] = [Record(*record) for record in report["history"]]
    report["outliers"] = [Outlier(tuple(index), *values) for index, *values in report["outliers"]]
    result = Result(report.pop("handle"), **report, complex_type=complex_type)
    result._label(replace(labels_of(x), has_parts=complex_type is not None))
    for message in result.warnings:
        warnings.warn(message, DataWarning, stacklevel=3 + depth)
    if result.stop_reason in ("iteration_limit", "time_limit"):
        message = f"the job did not converge ({result.stop_reason}); pass the result as init= to go on"
        warnings.warn(message, ConvergenceWarning, stacklevel=3 + depth)
    if path := options.get("save_model"):
        result.save(path)
    return result
