"""Prints the table of MRI scans: `mri.py DATA FOLDER PEERS PREFIX RETENSOR`.

Both sides read and write the same files, and are timed as whole processes. BART runs `pics` for 100 iterations, with
the regularizer and the weight that do best against the truth. That search is slow, so its result is kept in the folder.
"""

import json
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import bart
import numpy as np
from numpy.typing import NDArray

ROUNDS = 3
LOW_RANK = [f"-b 8 -R L:3:3:{weight}" for weight in (0.0003, 0.001, 0.003)]
ITERATIONS = (3, 4, 6, 8, 10, 12, 15, 18, 22, 26, 32, 40, 50, 64)


@dataclass
class Problem:
    """The files `kspace`, `maps` and perhaps `trajectory` are in the folder."""

    truth: NDArray[Any]
    flags: str
    settings: list[str]

    def error(self, stem: Path) -> float:
        """Where the maps are zero so is the truth, and neither side is scored."""
        result = bart.read(stem)
        # Where a side is 2 more than a multiple of 4, `pics` gives the negative of what `bart fft` inverts.
        sign = np.sign(np.vdot(self.truth, result).real) if stem.name == "theirs" else 1
        miss = (sign * result - self.truth) * ((self.truth != 0) | (self.truth.ndim > 2))
        return float(np.linalg.norm(miss) / np.linalg.norm(self.truth))


def load(data: Path, name: str) -> NDArray[Any]:
    """With rows and columns first."""
    values = np.load(data / "mri" / f"{name}.npy")
    return np.asarray(np.moveaxis(values, 0, -1) if values.ndim == 3 else values)


def series(data: Path, folder: Path, name: str, pattern: str, noise: float = 0) -> Problem:
    truth = load(data, name)
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(truth, (0, 1)), axes=(0, 1), norm="ortho"), (0, 1))
    kspace += np.random.default_rng(0).normal(0, noise / 2**0.5, (*truth.shape, 2)) @ [1, 1j]
    bart.write(folder / "kspace", kspace * load(data, f"{name}_{pattern}"), (0, 1, bart.FRAME))
    bart.write(folder / "maps", np.ones(truth.shape[:2]), (0, 1))
    heavier = [f"-b 8 -R L:3:3:{weight}" for weight in (0.01, 0.03) if noise]
    return Problem(truth, "", [*LOW_RANK, *heavier, "-u 0.1 -R T:1024:0:0.003"])


def coils(data: Path, folder: Path, pattern: str) -> Problem:
    kspace = load(data, "brain8_kspace") * load(data, f"brain8_{pattern}")[..., None]
    bart.write(folder / "kspace", kspace, (0, 1, bart.COIL))
    bart.write(folder / "maps", load(data, "brain8_maps"), (0, 1, bart.COIL))
    return Problem(load(data, "brain8"), "--coils maps.cfl", [f"-R W:3:0:{weight}" for weight in (0.001, 0.003, 0.01)])


def radial(data: Path, folder: Path) -> Problem:
    plane = np.load(data / "mri/radial_traj.npy").T
    bart.write(folder / "trajectory", np.concatenate([plane, 0 * plane[:1]]), (0, 1, 2, bart.FRAME))
    bart.write(folder / "kspace", np.load(data / "mri/radial_kspace.npy").T, (1, 2, bart.COIL, bart.FRAME))
    bart.write(folder / "maps", load(data, "radial_maps"), (0, 1, bart.COIL))
    settings = [f"-e -t trajectory {own}" for own in LOW_RANK]
    return Problem(load(data, "brain_t2"), "--coils maps.cfl --trajectory trajectory.cfl", settings)


CASES: dict[str, Callable[[Path, Path], Problem]] = {
    **{
        f"{name}-{pattern}": partial(series, name=name, pattern=pattern)
        for name in ("dce", "cine", "pincat", "brain_t2", "rat_cine")
        for pattern in ("cart8", "rad16")
    },
    "dce-rad16-noisy": partial(series, name="dce", pattern="rad16", noise=0.02),
    **{f"coils-{pattern}": partial(coils, pattern=pattern) for pattern in ("cart4", "vd6")},
    "radial": radial,
}


def median(run: Callable[[], float]) -> float:
    return float(np.median([run() for _ in range(ROUNDS)]))


def best_of_bart(problem: Problem, folder: Path, kept: Path) -> tuple[str, float, float]:
    """Its setting, its error and its seconds."""

    def run(setting: str) -> float:
        return bart.timed(f"pics -w 1 -i 100 {setting} kspace maps theirs", folder)

    if not kept.exists():
        kept.write_text(min(problem.settings, key=lambda own: (run(own), problem.error(folder / "theirs"))[1]))
    seconds = median(partial(run, kept.read_text()))
    return kept.read_text(), problem.error(folder / "theirs"), seconds


def row(problem: Problem, folder: Path, kept: Path | None, program: str) -> list[str]:
    command = f"recover --instrument fourier --measurements kspace.cfl {problem.flags} -o ours.cfl --json"

    def run(flags: str = "") -> float:
        return bart.timed(f"{command} {flags}", folder, program)

    def cell(flags: str = "") -> str:
        seconds = median(partial(run, flags))
        return f"{problem.error(folder / 'ours'):.3f} in {seconds:.2f} s"

    summary = json.loads(
        subprocess.run([program, *command.split()], cwd=folder, check=True, capture_output=True).stdout
    )
    ratio = problem.error(folder / "ours") / summary.get("estimated_error", np.nan)
    cells = [cell(), f"{ratio:.2f}", cell("--quality fast")]
    if kept is None:
        return cells
    setting, error, seconds = best_of_bart(problem, folder, kept)
    cells += [f"{error:.3f} in {seconds:.2f} s", f"`{setting}`"]
    for flags in (f"--max-iters {count}" for count in ITERATIONS):
        run(flags)
        if problem.error(folder / "ours") <= error:
            return [*cells, f"{seconds / median(partial(run, flags)):.1f} times, at {flags.split()[1]}"]
    return [*cells, "never"]


def main(data: str, folder: str, with_peers: str, prefix: str, program: str) -> None:
    has_bart = with_peers == "true" and shutil.which("bart") is not None
    if with_peers == "true" and not has_bart:
        print("BART is not installed, so its columns are left out. Debian's package is `bart`.")
    print("| Case | retensor | True over estimated | `fast` | BART | Its best setting | Sooner to its error |")
    for name in (name for name in CASES if name.startswith(prefix)):
        try:
            problem = CASES[name](Path(data), Path(folder))
        except FileNotFoundError as error:
            print(f"| `{name}` | skipped: {Path(error.filename or name).name} is not among the data |")
            continue
        kept = Path(folder, f"bart-{name}.txt") if has_bart else None
        print(f"| `{name}` | {' | '.join(row(problem, Path(folder), kept, program))} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
