"""One timed run of a peer: `run.py CONTESTANT FOLDER`.

The folder holds the data and `task.json`. The run writes `estimate.npy` there, and prints its
seconds, iterations and peak memory as JSON. Checks against the truth are never on the clock.
"""

import json
import re
import sys
import warnings
from pathlib import Path

import baselines
import factors
import libraries
import numpy as np
from timing import Contestant, Task

CONTESTANTS: dict[str, Contestant] = {
    "TensorLy tucker": libraries.tensorly_tucker,
    "TensorLy parafac": libraries.tensorly_parafac,
    "TensorLy, best setting": libraries.tensorly_best_setting,
    "pyTensorlab lmlra_nls": libraries.tensorlab_lmlra,
    "pyTensorlab cpd": libraries.tensorlab_cpd,
    "pyTensorlab mlsvd_rsi": libraries.tensorlab_mlsvd,
    "pyttb hosvd": libraries.pyttb_hosvd,
    "pygenten cp_als": factors.pygenten_als,
    "pygenten cp_als, dense": factors.pygenten_dense_als,
    "pygenten cp_als, dense, to 1e-7": factors.pygenten_dense_als_converged,
    "pyttb cp_apr": factors.pyttb_apr,
    "pyTensorlab cpd, dense": factors.tensorlab_dense_cpd,
    "our NumPy Midas-LL1": baselines.midas,
    "our NumPy StoTAM": baselines.stotam,
    "our NumPy Alt-ScalePGD-Min": baselines.alt_scale_pgd_min,
}


def peak_megabytes() -> float | None:
    """Where the system tells it. `ru_maxrss` would count the parent's peak too."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) / 1e3 if found else None


def main() -> None:
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[2])
    task = Task(folder, **json.loads((folder / "task.json").read_text()))
    warm = np.ones((300, 300))
    np.linalg.svd(warm @ warm)
    result = CONTESTANTS[sys.argv[1]](task)
    task.save(result)
    times = {"seconds": result.seconds, "file_seconds": task.file_seconds}
    print(json.dumps({**times, "iterations": result.iterations, "megabytes": peak_megabytes()}))


if __name__ == "__main__":
    main()
