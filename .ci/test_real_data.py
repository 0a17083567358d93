"""Accuracy on real tensors, and memory on a large one."""

import os
import subprocess

import numpy as np
import pytest
import retensor
from conftest import ROOT

SAMPLES = ROOT / "crates/retensor-cli/samples"


@pytest.mark.parametrize(
    ("name", "hidden", "target"),
    [("pines", 0.9, 0.044), ("salinas_a", 0.9, 0.025), ("akiyo", 0.8, 0.036), ("hangzhou", 0.7, 0.165)],
)
def test_completion_with_no_flags_meets_its_target(shared, run, name, hidden, target):
    summary = run("complete", shared / f"data/{name}.npy", "--hide", hidden, "--json")
    assert summary["relative_error"] <= target
    # One anomalous pixel carries most of Salinas-A's error, and few of its entries are observed.
    assert summary["estimated_error"] == pytest.approx(
        summary["relative_error"], rel=0.5 if name == "salinas_a" else 0.2
    )


def test_tables_and_matlab_files_just_work(shared, run):
    assert run("complete", SAMPLES / "nyc_temperature_long.csv", "-o", "filled.csv", "--json")["estimated_error"] < 0.03
    assert run("info", "filled.csv", "--json")["share_missing"] == 0
    assert run("complete", shared / "data/birmingham.mat", "--missing", 0, "--json")["estimated_error"] < 0.15
    cube = shared / "data/SalinasA_corrected.mat"
    assert run("decompose", cube, "--model", "ll1", "--rank", "3x12", "--nonneg", "--json")["psnr"] > 42


def test_python_gives_the_command_lines_result(run):
    summary = run("complete", SAMPLES / "pines.npy", "--hide", 0.9, "--rank", 20, "-o", "filled.npy", "--json")
    result = retensor.complete(np.load(SAMPLES / "pines.npy"), hide=0.9, rank=20)
    assert np.array_equal(result.tensor, np.load("filled.npy")) and result.relative_error == summary["relative_error"]


def test_a_coordinate_list_of_a_64_gb_tensor_completes_in_under_1_gb(run):
    random = np.random.default_rng(0)
    core, factors = random.normal(size=(5, 5, 5)), [random.normal(size=(2000, 5)) for _ in range(3)]

    def entries(count):
        at = np.unravel_index(random.permutation(np.unique(random.integers(2000**3, size=count))), (2000,) * 3)
        partial = (factors[0][at[0]] @ core.reshape(5, 25)).reshape(-1, 5, 5)
        return [*(index + 1 for index in at), np.einsum("ebc,eb,ec->e", partial, factors[1][at[1]], factors[2][at[2]])]

    for name, count in [("large.tns", 4_000_000), ("truth.tns", 10_000)]:
        with open(name, "w") as file:
            file.writelines(map("{} {} {} {}\n".format, *(column.tolist() for column in entries(count))))
    assert "dense output needs" in run("complete", "large.tns", "-o", "dense.npy", fails=True)
    # The peak is read through a shell, since a child of this large process would start out counting its pages.
    script = '"$0" complete large.tns --rank 5,5,5 --save-model m.npz -q &'
    script += " while grep VmHWM /proc/$!/status; do sleep 0.02; done; wait $!"
    peaks = subprocess.run(
        ["sh", "-c", script, os.environ["RETENSOR"]], capture_output=True, text=True, check=True
    ).stdout
    assert int(peaks.split()[-2]) < 1e6
    truth = np.loadtxt("truth.tns")
    assert np.linalg.norm(
        retensor.load("m.npz").predict(truth[:, :3].astype(int) - 1) - truth[:, 3]
    ) < 1e-6 * np.linalg.norm(truth[:, 3])
