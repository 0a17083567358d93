"""Real scenes through simulated instruments. Times are left to `cargo xtask compare instruments`."""

import os
import subprocess

import numpy as np
import pytest
from scipy import fft, linalg, sparse

CASES = ["snapshot-traffic", "snapshot-runner", "snapshot-drop", "snapshot-runner-noisy", "blocks-10", "blocks-25"]
CASES += [
    "cassi-balloons",
    "cassi-feathers",
    "cassi-stuffed_toys",
    "hadamard-25",
    "denoise-pictures",
    "denoise-balloons",
]


@pytest.mark.parametrize("case", CASES)
def test_each_case_is_accurate_and_knows_its_error(recovery, case):
    runs = [(task.truth, *recovery.solve(os.environ["RETENSOR"], task)) for task in recovery.tasks(case)]
    assert np.mean([recovery.psnr(x, truth) for truth, x, _ in runs]) >= recovery.TARGETS[case][0]
    assert all(0.5 <= recovery.relative(x, truth) / summary["estimated_error"] <= 2 for truth, x, summary in runs)


@pytest.mark.parametrize("name", ["traffic", "runner", "drop"])
def test_fast_is_4_db_above_gap_tv(recovery, name):
    video, mask = (recovery.array(f"imaging/{own}")[:8].astype(np.float32) for own in (name, "cacti_mask"))
    task = recovery.snapshot(np.moveaxis(video, 0, -1), np.moveaxis(mask, 0, -1))
    task.arguments += ["--quality", "fast"]
    rival = recovery.psnr(recovery.gap_tv((mask * video).sum(0), mask).T, video.T)
    assert recovery.psnr(recovery.solve(os.environ["RETENSOR"], task)[0], task.truth) >= rival + 4


def test_five_snapshots_in_a_matlab_file_become_a_video_in_little_memory(shared, run):
    file = shared / "data/imaging/runner8_cacti.mat"
    script = (
        '"$0" recover --measurements "$1:meas" --instrument snapshot --mask "$1:mask" -o runner.y4m --report r.html'
    )
    script += " --quality fast -q & while grep VmHWM /proc/$!/status; do sleep 0.02; done; wait $!"
    done = subprocess.run(
        ["sh", "-c", script, os.environ["RETENSOR"], file], capture_output=True, text=True, check=True
    )
    assert 1024 * int(done.stdout.split()[-2]) < 100e6 + 20 * 4 * 256 * 256 * 40
    run("convert", "runner.y4m", "-o", "runner.npy")
    errors = np.load("runner.npy")[..., :8] - np.moveaxis(np.load(shared / "data/imaging/runner.npy"), 0, -1).astype(
        float
    )
    assert 10 * np.log10(255**2 / np.mean(errors**2)) > 36


def test_patterns_with_their_complements_get_a_true_estimate(shared, run):
    a, y, truth = (shared / f"cases/binary-patterns/{name}.npy" for name in ["a", "y", "truth"])
    for seed in range(8):
        summary = run("recover", "--operator", a, "--measurements", y, "--truth", truth, "--seed", seed, "--json")
        assert 0.5 < summary["relative_error"] / summary["estimated_error"] < 2
        assert any("too few" in warning for warning in summary["warnings"])


@pytest.mark.parametrize("transform", ["hadamard", "cosine"])
def test_a_picture_from_its_lowest_coefficients_beats_the_inverse_transform(shared, run, transform):
    picture, signs = np.load(shared / "data/pines.npy")[:32, :32, 30].astype(float), linalg.hadamard(32) / 32**0.5
    rows = signs[np.argsort(np.count_nonzero(np.diff(signs), axis=1))]
    rows = rows if transform == "hadamard" else fft.dct(np.eye(32), axis=0, norm="ortho")
    matrix = np.kron(rows, rows)[np.argsort(np.indices((32, 32)).sum(0), axis=None, kind="stable")[:256]]
    np.save("y.npy", y := matrix @ picture.ravel())
    np.save("truth.npy", picture)
    np.save("a.npy", matrix)
    sparse.save_npz("a.npz", sparse.csr_array(matrix))
    for a in ["a.npy", "a.npz"]:
        summary = run(
            "recover", "--operator", a, "--measurements", "y.npy", "--shape", "32,32", "--truth", "truth.npy", "--json"
        )
        assert summary["relative_error"] <= np.linalg.norm(y @ matrix - picture.ravel()) / np.linalg.norm(picture)
        assert 0.5 < summary["relative_error"] / summary["estimated_error"] < 2
