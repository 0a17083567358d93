"""The peers whose result is a CP model's factors. Each runs to its own stop, from a seeded start."""

import contextlib
import io
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from timing import Array, Result, Task

WARM_UP_ENTRIES = 2000


def _timed(task: Task, run: Callable[[Array], tuple[Sequence[Any], int]], data: Array, corner: Array) -> Result:
    with contextlib.redirect_stdout(io.StringIO()):
        run(corner)
        np.random.seed(task.seed)  # noqa: NPY002 (the peers draw from NumPy's global generator)
        began = time.perf_counter()
        factors, iterations = run(data)
        seconds = time.perf_counter() - began
    for mode, factor in enumerate(factors):
        np.save(task.folder / f"factor_{mode}.npy", np.asarray(factor))
    return Result(lambda: np.zeros(1), seconds, iterations)


def _on_counts(task: Task, solve: Callable[[Any, tuple[int, ...], Array], tuple[Any, int]]) -> Result:
    rows = task.load("input")
    shape = tuple(int(size) + 1 for size in rows[:, :-1].max(axis=0))
    places = np.ascontiguousarray(rows[:, :-1], dtype=np.int64)

    def run(counts: Array) -> tuple[list[Any], int]:
        own = places[: len(counts)]
        model, iterations = solve(own, shape if len(counts) == len(rows) else tuple(own.max(axis=0) + 1), counts)
        return [model.factor_matrices[0] * model.weights, *model.factor_matrices[1:]], iterations

    return _timed(task, run, rows[:, -1].copy(), rows[:WARM_UP_ENTRIES, -1].copy())


def pygenten_als(task: Task) -> Result:
    import pygenten

    def solve(places: Any, shape: tuple[int, ...], counts: Array) -> tuple[Any, int]:
        tensor = pygenten.Sptensor(tuple(map(int, shape)), places, counts)
        # On a CPU this way of summing is faster than its default.
        model, _, history = pygenten.cp_als(
            tensor, rank=task.ranks[0], seed=task.seed + 1, printitn=0, mttkrp_method=pygenten.MttkrpDuplicated
        )
        return pygenten.make_ttb_ktensor(model), history.lastEntry().iteration

    return _on_counts(task, solve)


def pygenten_dense_als(task: Task, **stop: float) -> Result:
    import pygenten
    import pyttb

    def run(data: Array) -> tuple[list[Any], int]:
        model, _, history = pygenten.cp_als(
            pyttb.tensor(data, copy=False),
            rank=task.ranks[0],
            seed=task.seed + 1,
            printitn=0,
            mttkrp_method=pygenten.MttkrpPhan,
            **stop,
        )
        return [model.factor_matrices[0] * model.weights, *model.factor_matrices[1:]], history.lastEntry().iteration

    data = np.asfortranarray(task.load("input"))
    return _timed(task, run, data, np.asfortranarray(data[:30, :30, :30]))


def pygenten_dense_als_converged(task: Task) -> Result:
    return pygenten_dense_als(task, tol=1e-7, maxiters=5000)


def pyttb_apr(task: Task) -> Result:
    import pyttb

    def solve(places: Any, shape: tuple[int, ...], counts: Array) -> tuple[Any, int]:
        limit = task.time_limit if len(counts) > WARM_UP_ENTRIES else 0.0
        tensor = pyttb.sptensor(places, counts[:, None], shape)
        model, _, report = pyttb.cp_apr(tensor, task.ranks[0], algorithm="mu", stoptime=limit, printitn=0)
        return model, len(report["kktViolations"])

    return _on_counts(task, solve)


def tensorlab_dense_cpd(task: Task) -> Result:
    import pytensorlab

    def run(data: Array) -> tuple[list[Any], int]:
        return list(pytensorlab.cpd(data, task.ranks[0])[0].factors), 0

    data = task.load("input")
    return _timed(task, run, data, np.ascontiguousarray(data[:30, :30, :30]))
