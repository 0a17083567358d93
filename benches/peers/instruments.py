"""Prints the table of instruments: `instruments.py DATA FOLDER PEERS PREFIX RETENSOR`.

The measurements are made here and not by retensor. A rival's figure is that of its best setting, picked with the truth
in hand, and its time is that of one setting.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from cases import Array
from scipy import linalg, ndimage

Linear = Callable[[Array], Array]


@dataclass
class Problem:
    truth: Array
    command: list[str | Array]
    rival_name: str
    rivals: list[Callable[[], Array]]


def gap_tv(y: Array, forward: Linear, adjoint: Linear, weight: float) -> Array:
    """Yuan (2016), for orthogonal rows and slices first. The total variation is lowered by projected dual steps."""
    y = y.astype(np.float32)
    energy = forward(adjoint(np.ones_like(y)))
    inverse, wanted, x = np.divide(1, energy, where=energy > 0, out=np.zeros_like(y)), y.copy(), 0 * adjoint(y)
    for _ in range(100):
        wanted += y - (seen := forward(x))
        x += adjoint((wanted - seen) * inverse)
        dual = np.zeros((2, *x.shape), x.dtype)
        for _ in range(5):
            moved = dual.copy()
            moved[0, :, :-1] += np.diff(x, axis=1) / 5
            moved[1, :, :, :-1] += np.diff(x, axis=2) / 5
            moved /= np.maximum(1, np.sqrt(np.square(moved).sum(0)) / weight)
            (down, across), dual = moved - dual, moved
            x += down + across
            x[:, 1:] -= down[:, :-1]
            x[:, :, 1:] -= across[:, :, :-1]
    return np.moveaxis(x, 0, -1)


def load(data: Path, name: str) -> Array:
    values = np.load(data / "imaging" / f"{name}.npy")
    return np.asarray(values / (np.iinfo(values.dtype).max if values.dtype.kind == "u" and "mask" not in name else 1))


def noisy(values: Array, deviation: float, seed: int = 0) -> Array:
    return values + deviation * np.random.default_rng(seed).standard_normal(values.shape)


def snapshots(data: Path, name: str, noise: float = 0) -> Iterator[Problem]:
    video, mask = load(data, name), load(data, "cacti_mask").astype(np.float32)
    ys = noisy(np.einsum("stij,tij->ijs", video.reshape(-1, *mask.shape), mask), noise)

    def rival(weight: float) -> Array:
        parts = [gap_tv(y, lambda x: (mask * x).sum(0), lambda y: mask * y, weight) for y in np.moveaxis(ys, -1, 0)]
        return np.concatenate(parts, -1)

    command: list[str | Array] = ["recover", "--measurements", ys, "--instrument", "snapshot"]
    command += ["--mask", np.moveaxis(mask, 0, -1).astype(float)]
    yield Problem(np.moveaxis(video, 0, -1), command, "GAP-TV", [partial(rival, weight) for weight in (0.05, 0.12)])


def cassi(data: Path, name: str) -> Iterator[Problem]:
    cube, mask = load(data, f"cave_{name}")[:, :, 3:], load(data, "cassi_mask").astype(np.float32)
    (rows, columns), starts = mask.shape, range(0, 2 * cube.shape[2], 2)

    def forward(bands: Array) -> Array:
        y = np.zeros((rows, columns + starts[-1]), bands.dtype)
        for start, band in zip(starts, bands, strict=True):
            y[:, start : start + columns] += mask * band
        return y

    def adjoint(y: Array) -> Array:
        return np.stack([mask * y[:, start : start + columns] for start in starts])

    y = forward(np.moveaxis(cube, -1, 0))
    command: list[str | Array] = ["recover", "--measurements", y, "--instrument", "cassi", "--mask", mask.astype(float)]
    yield Problem(cube, command, "GAP-TV", [partial(gap_tv, y, forward, adjoint, weight) for weight in (0.08, 0.15)])


def blocks(data: Path, percent: int) -> Iterator[Problem]:
    matrix = load(data, f"set11_phi_{percent}").astype(np.float32).reshape(-1, 33, 33)
    for picture in [*load(data, "set11_256"), *load(data, "set11_512")]:
        count = -(-len(picture) // 33)

        def forward(padded: Array, count: int = count) -> Array:
            return np.tensordot(padded.reshape(count, 33, count, 33), matrix, ((1, 3), (1, 2)))

        def adjoint(y: Array, count: int = count) -> Array:
            return np.tensordot(y, matrix, 1).transpose(0, 2, 1, 3).reshape(1, 33 * count, 33 * count)

        y = forward(np.pad(picture, (0, 33 * count - len(picture))))
        command: list[str | Array] = ["recover", "--measurements", y, "--instrument", "blocks"]
        command += ["--operator", matrix.astype(float), "--shape", f"{len(picture)},{len(picture)}"]
        rivals: list[Callable[[], Array]] = [partial(gap_tv, y, forward, adjoint, weight) for weight in (0.03, 0.1)]
        yield Problem(picture, command, "GAP-TV", rivals)


def hadamard(data: Path) -> Iterator[Problem]:
    """The quarter of the patterns that have the fewest changes of sign."""
    signs = linalg.hadamard(256).astype(float)
    changes = np.count_nonzero(np.diff(signs), axis=1)
    kept = np.argsort(np.add.outer(changes, 1.001 * changes), axis=None)[: 256 * 256 // 4]
    for picture in load(data, "set11_256"):
        y = np.full(picture.shape, np.nan)
        y.flat[kept] = (signs @ picture @ signs).flat[kept]
        inverse = partial(lambda y: signs @ np.nan_to_num(y) @ signs / y.size, y)
        yield Problem(picture, ["recover", "--measurements", y, "--instrument", "hadamard"], "Inverse", [inverse])


def denoising(data: Path, name: str) -> Iterator[Problem]:
    for seed, truth in enumerate(load(data, name) if name.startswith("set11") else [load(data, name)]):
        given = noisy(truth, 25 / 255, seed)
        blurs: list[Callable[[], Array]] = [
            partial(ndimage.gaussian_filter, given, width) for width in (0.8, 1, 1.3, 1.6)
        ]
        yield Problem(truth, ["denoise", given], "Blur", blurs)


CASES: dict[str, Callable[[Path], Iterator[Problem]]] = {
    **{f"snapshot-{name}": partial(snapshots, name=name) for name in ("traffic", "runner", "drop")},
    "snapshot-runner-noisy": partial(snapshots, name="runner", noise=0.02),
    **{f"cassi-{name}": partial(cassi, name=name) for name in ("balloons", "feathers", "stuffed_toys")},
    **{f"blocks-{percent}": partial(blocks, percent=percent) for percent in (10, 25)},
    "hadamard-25": hadamard,
    "denoise-pictures": partial(denoising, name="set11_256"),
    "denoise-balloons": partial(denoising, name="cave_balloons"),
}


def psnr(estimate: Array, truth: Array) -> float:
    """The mean over frames or bands. A padded estimate is cropped."""
    cropped = estimate[: truth.shape[0], : truth.shape[1]].reshape(truth.shape)
    return float(np.mean(-10 * np.log10(np.square(cropped.clip(0, 1) - truth).mean((0, 1)))))


def ours(problem: Problem, quality: str, folder: Path, program: str) -> tuple[float, float, float]:
    """The PSNR, the seconds, and the true error over the estimated one."""
    command = [program]
    for place, word in enumerate(problem.command):
        if not isinstance(word, str):
            np.save(path := folder / f"{place}.npy", word)
        command.append(word if isinstance(word, str) else str(path))
    command += ["--quality", quality, "-o", str(folder / "result.npy"), "--json"]
    summary = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    result = np.load(folder / "result.npy")
    error = float(np.linalg.norm(result - problem.truth) / np.linalg.norm(problem.truth))
    return psnr(result, problem.truth), summary["solve_seconds"], error / summary.get("estimated_error", np.nan)


def best_rival(problem: Problem) -> tuple[float, float]:
    began = time.perf_counter()
    best = max(psnr(rival(), problem.truth) for rival in problem.rivals)
    return best, (time.perf_counter() - began) / len(problem.rivals)


def main(data: str, folder: str, with_peers: str, prefix: str, program: str) -> None:
    def cell(runs: Array) -> str:
        return f"{runs[:, 0].mean():.1f} in {np.median(runs[:, 1]):.2g} s"

    print("| Case | retensor | True over estimated | `fast` | Rival |")
    for name in (name for name in CASES if name.startswith(prefix)):
        try:
            problems = list(CASES[name](Path(data)))
        except FileNotFoundError as error:
            print(f"| `{name}` | skipped: {Path(error.filename or name).name} is not among the data |")
            continue
        normal, fast = (
            np.array([ours(own, quality, Path(folder), program) for own in problems]) for quality in ("normal", "fast")
        )
        ratios = dict.fromkeys(f"{ratio:.2f}" for ratio in (normal[:, 2].min(), normal[:, 2].max()))
        rival = (
            f"{problems[0].rival_name} {cell(np.array(list(map(best_rival, problems))))}"
            if with_peers == "true"
            else ""
        )
        print(f"| `{name}` | {cell(normal)} | {' to '.join(ratios)} | {cell(fast)} | {rival} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
