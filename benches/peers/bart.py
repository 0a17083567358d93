"""BART's files and commands."""

import os
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

COIL, FRAME = 3, 10


def write(stem: Path, values: NDArray[Any], dimensions: Sequence[int]) -> None:
    """Each mode of `values` goes to its one of BART's `dimensions`, which ascend."""
    sizes = np.ones(16, int)
    sizes[list(dimensions)] = values.shape
    stem.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, sizes))}\n")
    values.astype("<c8").ravel("F").tofile(stem.with_suffix(".cfl"))


def read(stem: Path) -> NDArray[np.complex64]:
    """Without the dimensions of size 1."""
    sizes = [int(size) for size in stem.with_suffix(".hdr").read_text().splitlines()[1].split()]
    return np.fromfile(stem.with_suffix(".cfl"), "<c8").reshape(sizes, order="F").squeeze()


def timed(command: str, folder: Path, program: str = "bart") -> float:
    """The seconds of the whole process."""
    # BART runs its blocks side by side, and threads of OpenBLAS inside them slow it up to fourfold.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    began = time.perf_counter()
    subprocess.run([program, *command.split()], cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began
