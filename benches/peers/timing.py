"""What a contestant is given, and how it is timed."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Estimate = Callable[[], Array]


@dataclass
class Result:
    estimate: Estimate
    seconds: float
    iterations: int


@dataclass
class Task:
    folder: Path
    ranks: list[int]
    target: float
    time_limit: float
    seed: int
    #: Spent on reading the inputs, and on forming and writing the estimate.
    file_seconds: float = 0.0

    def load(self, name: str) -> Array:
        began = time.perf_counter()
        values = np.asarray(np.load(self.folder / f"{name}.npy"), dtype=np.float64)
        self.file_seconds += time.perf_counter() - began if name != "truth" else 0.0
        return values

    def save(self, result: Result) -> None:
        began = time.perf_counter()
        np.save(self.folder / "estimate.npy", result.estimate())
        self.file_seconds += time.perf_counter() - began

    def until_target(self, progress: Iterator[tuple[int, Estimate]]) -> Result:
        """Times a run, which yields its iteration count, until it meets the target or the time limit."""
        truth, seconds = self.load("truth"), 0.0
        began = time.perf_counter()
        for iterations, estimate in progress:
            seconds += time.perf_counter() - began
            result = Result(estimate, seconds, iterations)
            error = np.linalg.norm(estimate() - truth) / np.linalg.norm(truth)
            if error <= self.target or seconds > self.time_limit:
                break
            began = time.perf_counter()
        return result


Contestant = Callable[[Task], Result]
