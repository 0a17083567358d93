"""The peers. Each is warmed up on a corner of the data, and imported only when it runs."""

import contextlib
import functools
import io
import itertools
import signal
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from timing import Array, Estimate, Result, Task

CORNER = 40
# The residual is a little below the error, so both sides stop at this share of the target.
RESIDUAL_SHARE = 0.7
# Under a mask, TensorLy's CP does much better from a random start than from its default one.
CP_START = "random"


def _stepwise(task: Task, decompose: Any, to_tensor: Any, rank: Any, init: str, stride: int) -> Result:
    """Runs TensorLy a few iterations at a time, each from the last, so that it stops at the target."""
    data = task.load("input")
    mask, zero_filled = np.asarray(~np.isnan(data), dtype=float), np.nan_to_num(data)
    corner = (slice(CORNER),) * data.ndim
    decompose(zero_filled[corner], rank, mask=mask[corner], n_iter_max=2)

    def progress() -> Iterator[tuple[int, Estimate]]:
        model = init
        for iterations in itertools.count(stride, stride):
            # Filling with the last model is what an unbroken run would go on from.
            start = zero_filled if iterations == stride else np.where(mask > 0, zero_filled, to_tensor(model))
            model = decompose(start, rank, mask=mask, init=model, n_iter_max=stride, tol=0, random_state=task.seed)
            yield iterations, functools.partial(to_tensor, model)

    return task.until_target(progress())


def tensorly_tucker(task: Task) -> Result:
    import tensorly
    from tensorly.decomposition import tucker

    return _stepwise(task, tucker, tensorly.tucker_to_tensor, task.ranks, "svd", stride=5)


def tensorly_parafac(task: Task) -> Result:
    import tensorly
    from tensorly.decomposition import parafac

    return _stepwise(task, parafac, tensorly.cp_to_tensor, task.ranks[0], CP_START, stride=5)


def tensorly_best_setting(task: Task) -> Result:
    """The best of six settings, picked with the truth in hand. The time is that of the best alone."""
    import tensorly
    from tensorly.decomposition import parafac, tucker

    data, truth = task.load("input"), task.load("truth")
    missing = np.isnan(data)
    # Starting from each band's mean serves TensorLy far better than starting from zeros.
    filled, mask = np.where(missing, np.nanmean(data, axis=(0, 1)), data), np.asarray(~missing, dtype=float)
    tucker_ranks = [
        [min(side, size) for side, size in zip((rank, rank, last), data.shape, strict=True)]
        for rank, last in ((12, 6), (24, 8), (40, 8))
    ]
    settings: list[tuple[Any, Any, int | list[int], str]] = [
        (tucker, tensorly.tucker_to_tensor, ranks, "svd") for ranks in tucker_ranks
    ]
    settings += [(parafac, tensorly.cp_to_tensor, rank, CP_START) for rank in (10, 30, 60)]
    results = []
    for decompose, to_tensor, rank, init in settings:
        began = time.perf_counter()
        model = decompose(filled, rank, mask=mask, init=init, n_iter_max=500, tol=1e-9, random_state=0)
        results.append(Result(functools.partial(to_tensor, model), time.perf_counter() - began, 500))
    return min(results, key=lambda result: float(np.linalg.norm((result.estimate() - truth)[missing])))


def _once(task: Task, decompose: Callable[[Array], Any], to_tensor: Callable[[Any], Array]) -> Result:
    """A run that cannot be taken in steps. At the time limit it is ended, and its estimate is zero."""

    def end(*_: object) -> None:
        raise TimeoutError

    data = task.load("input")
    with contextlib.redirect_stdout(io.StringIO()):
        decompose(np.ascontiguousarray(data[(slice(CORNER),) * data.ndim]))
        signal.signal(signal.SIGALRM, end)
        signal.setitimer(signal.ITIMER_REAL, task.time_limit)
        began = time.perf_counter()
        try:
            estimate: Estimate = functools.partial(to_tensor, decompose(data))
        except TimeoutError:
            estimate = functools.partial(np.zeros, data.shape)
        signal.setitimer(signal.ITIMER_REAL, 0)
    return Result(estimate, time.perf_counter() - began, 0)


def _stop_at_target(task: Task, data: Array) -> dict[str, Any]:
    """pyTensorlab's options for ending at the residual at which we do. Its objective is half the squared residual."""
    wanted = (RESIDUAL_SHARE * task.target) ** 2 * np.nansum(data**2) / 2
    return {"tol_absfval": wanted if data.shape[0] > CORNER else np.inf, "display": 0}


def tensorlab_lmlra(task: Task) -> Result:
    import pytensorlab

    def decompose(data: Array) -> Any:
        start, _ = pytensorlab.mlsvd_rsi(np.nan_to_num(data) / np.mean(~np.isnan(data)), task.ranks)
        options = pytensorlab.LMLRANlsOptions(**_stop_at_target(task, data))
        return pytensorlab.algorithms.lmlra_nls(pytensorlab.IncompleteTensor.from_dense(data), start, options)[0]

    return _once(task, decompose, np.array)


def tensorlab_cpd(task: Task) -> Result:
    import pytensorlab

    def decompose(data: Array) -> Any:
        options = pytensorlab.CPDNlsOptions(**_stop_at_target(task, data))
        tensor = pytensorlab.IncompleteTensor.from_dense(data)
        return pytensorlab.cpd(tensor, task.ranks[0], optimization_options=options, refinement_options=options)[0]

    return _once(task, decompose, np.array)


def tensorlab_mlsvd(task: Task) -> Result:
    import pytensorlab

    return _once(task, lambda data: pytensorlab.mlsvd_rsi(data, task.ranks)[0], np.array)


def pyttb_hosvd(task: Task) -> Result:
    import pyttb

    def decompose(data: Array) -> Any:
        # pyttb works in Fortran order, which the transpose is in without a copy.
        return pyttb.hosvd(pyttb.tensor(data.T, copy=False), 1e-8, verbosity=0, ranks=task.ranks[::-1])

    return _once(task, decompose, lambda model: model.full().double().T)
