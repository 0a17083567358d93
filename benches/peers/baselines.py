"""Our own vectorized NumPy versions of the algorithms that no installable library has."""

import functools
import itertools
import time
from collections.abc import Iterator

import numpy as np
from timing import Array, Estimate, Result, Task


def midas(task: Task) -> Result:
    """Three-step Midas-LL1 with SAGA, as the library's defaults have it."""
    tensor = task.load("input")
    terms, rank, batch = len(task.ranks), task.ranks[0], 2 * task.ranks[0]

    def progress() -> Iterator[tuple[int, Estimate]]:
        random, peak = np.random.default_rng(task.seed), np.abs(tensor).max()
        fibres = [np.moveaxis(tensor, mode, -1).reshape(-1, tensor.shape[mode]) / peak for mode in range(3)]
        factors = [
            0.1 * random.random((size, terms * (rank if mode < 2 else 1))) for mode, size in enumerate(tensor.shape)
        ]
        batches = [np.array_split(random.permutation(len(rows)), -(-len(rows) // batch)) for rows in fibres]

        def gradient(mode: int, factor: Array, index: int) -> Array:
            rows = batches[mode][index]
            if mode == 2:
                outer, inner = np.divmod(rows, tensor.shape[1])
                design = (factors[0][outer] * factors[1][inner]).reshape(-1, terms, rank).sum(axis=2)
            else:
                outer, inner = np.divmod(rows, tensor.shape[2])
                design = factors[1 - mode][outer] * factors[2][inner].repeat(rank, axis=1)
            return np.asarray((design @ factor.T - fibres[mode][rows]).T @ (design / len(rows)))

        def estimate() -> Array:
            return np.asarray(
                peak
                * np.einsum("il,jl,kl->ijk", factors[0], factors[1], factors[2].repeat(rank, axis=1), optimize=True)
            )

        tables = [
            np.stack([gradient(mode, factors[mode], index) for index in range(len(batches[mode]))]) for mode in range(3)
        ]
        means = [table.mean(axis=0) for table in tables]
        changes = [np.zeros((3, *factor.shape)) for factor in factors]
        momenta, updates = [np.zeros_like(factor) for factor in factors], [0, 0, 0]
        steps = 3 * tensor.size // (batch * sum(tensor.shape))
        for epoch in itertools.count(1):
            for mode, draw in zip(random.integers(3, size=steps).tolist(), random.random(steps).tolist(), strict=True):
                index, old, momentum = int(draw * len(batches[mode])), factors[mode], momenta[mode]
                fresh = gradient(mode, old + 0.8 * momentum, index)
                news = fresh - tables[mode][index]
                factors[mode] = np.maximum(old + 0.3 * momentum - 0.1 * (news + means[mode]), 0)
                tables[mode][index] = fresh
                means[mode] += news / len(batches[mode])
                change = (factors[mode] - old) * (updates[mode] / (updates[mode] + 3))
                momentum += change - changes[mode][updates[mode] % 3]
                changes[mode][updates[mode] % 3] = change
                updates[mode] += 1
            yield epoch, estimate

    return task.until_target(progress())


def _expand(core: Array, factors: list[Array]) -> Array:
    return np.asarray(
        factors[1] @ (factors[0] @ core.reshape(len(core), -1)).reshape(-1, *core.shape[1:]) @ factors[2].T
    )


def _shrink(tensors: Array, factors: list[Array]) -> Array:
    """Contracts each of a stack of tensors with the factors."""
    shrunk = (factors[0].T @ tensors.reshape(len(tensors), len(factors[0]), -1)).reshape(
        len(tensors), -1, *tensors.shape[2:]
    )
    return np.asarray(factors[1].T @ shrunk @ factors[2])


def stotam(task: Task) -> Result:
    """The paper's StoTAM: batches of 40, and a fixed step of 25."""
    operator, measurements = task.load("operator"), task.load("measurements")
    batch, step, shape = 40, 25.0, operator.shape[1:]

    def progress() -> Iterator[tuple[int, Estimate]]:
        random, proxy = np.random.default_rng(task.seed), np.tensordot(measurements, operator, 1)
        unfoldings = [np.moveaxis(proxy, mode, 0).reshape(size, -1) for mode, size in enumerate(shape)]
        factors = [
            np.linalg.svd(matrix, full_matrices=False)[0][:, :rank]
            for matrix, rank in zip(unfoldings, task.ranks, strict=True)
        ]
        for epoch in itertools.count(1):
            for first in random.integers(len(operator) // batch, size=len(operator) // batch) * batch:
                rows, values = operator[first : first + batch], measurements[first : first + batch]
                design = _shrink(rows, factors).reshape(batch, -1)
                flat = np.linalg.solve(design.T @ design, design.T @ values)
                core = flat.reshape(task.ranks)
                pulled = ((design @ flat - values) @ rows.reshape(batch, -1)).reshape(shape)
                last = pulled @ factors[2]
                gradients = [
                    np.tensordot(factors[1].T @ last, core, ((1, 2), (1, 2))),
                    np.tensordot(np.tensordot(factors[0], last, (0, 0)), core, ((0, 2), (0, 2))),
                    np.tensordot(factors[1].T @ np.tensordot(factors[0], pulled, (0, 0)), core, ((0, 1), (0, 1))),
                ]
                for mode, gradient in enumerate(gradients):
                    q, r = np.linalg.qr(factors[mode] - step / batch * gradient)
                    factors[mode] = q * np.sign(np.diag(r))
            yield epoch, functools.partial(_expand, np.asarray(core, float), factors)

    return task.until_target(progress())


def alt_scale_pgd_min(task: Task) -> Result:
    """Twenty iterations at the paper's step of 0.8. Only the iterations are on the clock."""
    operator, measurements = task.load("operator"), task.load("measurements")
    slices, count, rows, tube = operator.shape
    rank, iterations = task.ranks[0], 20
    spectrum = np.ascontiguousarray(np.fft.rfft(operator, axis=3).transpose(3, 0, 1, 2)).reshape(
        -1, slices * count, rows
    )
    flat = operator.reshape(slices, count, -1)

    def back_project(values: Array) -> Array:
        return np.asarray(
            np.fft.rfft((values[:, None, :] @ flat).reshape(slices, rows, tube), axis=2).transpose(2, 1, 0)
        )

    kept = np.where(measurements**2 <= 9 * np.mean(measurements**2), measurements, 0)
    basis = np.linalg.svd(back_project(kept), full_matrices=False)[0][:, :, :rank]
    began = time.perf_counter()
    for _ in range(iterations):
        design = np.fft.irfft((spectrum @ basis.conj()).transpose(1, 2, 0), tube, axis=2).reshape(slices, count, -1)
        transposed = design.transpose(0, 2, 1)
        solution = np.linalg.solve(transposed @ design, transposed @ measurements[:, :, None])
        coefficients = np.fft.rfft(solution.reshape(slices, rank, tube), axis=2).transpose(2, 1, 0)
        adjoint, fitted = coefficients.conj().transpose(0, 2, 1), basis
        gradient = back_project((design @ solution)[:, :, 0] - measurements) @ adjoint
        basis = np.linalg.qr(basis - 0.8 / count * gradient @ np.linalg.inv(coefficients @ adjoint))[0]
    seconds = time.perf_counter() - began
    return Result(lambda: np.fft.irfft((fitted @ coefficients).transpose(1, 2, 0), tube, axis=2), seconds, iterations)
