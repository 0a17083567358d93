"""Prints the accuracy table: `accuracy.py DATA FOLDER PEERS PREFIX WORKER...`.

WORKER completes FOLDER/input.npy into FOLDER/estimate.npy. Each peer's figure is that of its best setting, picked with
the truth in hand.
"""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from cases import CASES, Array, Case
from fillers import biharmonic, linear, lrtc_tnn

Method = Callable[[Array], Iterator[Array]]
PEERS: dict[str, Method] = {"Linear": linear, "Spline": biharmonic, "LRTC-TNN": lrtc_tnn}


def best_fill(case: Case, method: Method) -> Array:
    """Channels in different units are put on one scale first."""
    mean, deviation = np.zeros(1), np.ones(1)
    if case.metrics == ("deviations",):
        mean, deviation = np.nanmean(case.given, axis=1, keepdims=True), np.nanstd(case.given, axis=1, keepdims=True)
    return min((mean + deviation * fill for fill in method((case.given - mean) / deviation)), key=case.loss)


def row(case: Case, folder: Path, worker: list[str], peers: dict[str, Method]) -> list[str]:
    np.save(folder / "input.npy", case.given)
    report = json.loads(subprocess.run(worker, check=True, stdout=subprocess.PIPE).stdout)
    ours = np.load(folder / "estimate.npy")
    fills = [ours, *(best_fill(case, method) for method in peers.values())]
    figures = [" / ".join(f"{case.score(metric, fill):.4g}" for metric in case.metrics) for fill in fills]
    ratio = case.score("relative", ours) / report["estimated_error"]
    return [" / ".join(case.metrics), *figures, f"{ratio:.2f}", f"{report['seconds']:.1f}"]


def main(data: str, folder: str, with_peers: str, prefix: str, *worker: str) -> None:
    peers = PEERS if with_peers == "true" else {}
    print("| Case | Metric |", " | ".join(["retensor", *peers]), "| True over estimated | Seconds |")
    for name in (name for name in CASES if name.startswith(prefix)):
        try:
            cells = row(CASES[name](Path(data)), Path(folder), list(worker), peers)
        except FileNotFoundError as error:
            cells = [f"skipped: {Path(error.filename or name).name} is not among the data"]
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
