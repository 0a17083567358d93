"""Runs on one, two and three MPI ranks of this machine."""

import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest


def mpirun(ranks):
    local = ["-launcher", "fork", "-localhost", "127.0.0.1", "-hosts", "127.0.0.1"]
    return ["env", "UCX_TLS=self,sm", "mpirun.mpich", *local, "-n", str(ranks)]


@pytest.fixture(autouse=True)
def data(run):
    """Noisy data, whole and as three files of which the second is empty."""
    random = np.random.default_rng(0)
    x = np.einsum("ir,jr,kr->ijk", *(random.normal(size=(size, 2)) for size in (20, 17, 8)))
    x += 0.01 * random.normal(size=x.shape)
    dense, local = random.normal(size=(700, *x.shape)), random.normal(size=(17, 80, 20, 8))
    arrays = {
        "x": np.where(random.random(x.shape) < 0.5, x, np.nan),
        "a": dense,
        "y": np.tensordot(dense, x, 3),
        "local_a": local,
        "local_y": np.einsum("jmik,ijk->jm", local, x),
    }
    for name, array in arrays.items():
        np.save(f"{name}.npy", array)
        for rank, part in enumerate(np.split(array, [len(array) // 3] * 2)):
            np.save(f"{name}{rank}.npy", part)


@pytest.mark.parametrize(
    "job",
    [
        "complete x#.npy --rank 2,2,2",
        "complete x#.npy --rank 2 --solver als",
        "complete x#.npy --model tucker",
        "recover --measurements y#.npy --operator a#.npy --rank 2,2,2",
        "recover --measurements y#.npy --operator a#.npy --model tucker",
        "recover --local --measurements local_y#.npy --operator local_a#.npy --rank 2",
        "recover --local --measurements local_y#.npy --operator local_a#.npy",
    ],
)
def test_ranks_agree_with_one_process(run, job):
    single = run(*job.replace("#", "").split(), "-o", "single.npy", "--json")
    for ranks, mark in [(1, ""), (2, ""), (3, ""), (3, "{rank}")]:
        summary = run(*job.replace("#", mark).split(), "-o", "split.npy", "--json", launcher=mpirun(ranks))
        distance = np.linalg.norm(np.load("split.npy") - np.load("single.npy")) / np.linalg.norm(np.load("single.npy"))
        assert summary["rank"] == single["rank"] and distance < 1e-9, (ranks, mark, distance)


def test_the_search_and_its_kriging_agree_with_one_process(run):
    x, y, band = np.meshgrid(np.linspace(0, 8, 70), np.linspace(0, 7, 60), np.arange(1, 4))
    scene = np.sin(x * y / 4) * band + np.abs(x - y)
    np.save("scene.npy", np.where(np.random.default_rng(0).random(x.shape) < 0.3, scene, np.nan))
    single = run("complete", "scene.npy", "-o", "single.npy", "--json")
    for ranks in (2, 3):
        summary = run("complete", "scene.npy", "-o", "split.npy", "--json", launcher=mpirun(ranks))
        assert summary["model"] == single["model"] == "kriging" and summary["passes"] == single["passes"]
        # Tiles are in single precision, and their start is summed in another order.
        assert np.linalg.norm(np.load("split.npy") - np.load("single.npy")) < 1e-3 * np.linalg.norm(scene)


def test_coordinate_lists_are_split_or_come_one_for_each_rank(run):
    run("convert", "x.npy", "-o", "x.tns")
    run("complete", "x.npy", "--rank", "2,2,2", "-o", "single.npy", "-q")
    lines = Path("x.tns").read_text().splitlines(keepends=True)
    for rank in range(2):
        Path(f"x{rank}.tns").write_text("".join(line for line in lines if (int(line.split()[0]) > 6) == rank))
    for name in ["x.tns", "x{rank}.tns"]:
        run("complete", name, "--rank", "2,2,2", "-o", "split.npy", "-q", launcher=mpirun(2))
        assert np.allclose(np.load("split.npy"), np.load("single.npy"), rtol=0, atol=1e-9)


def test_bad_input_on_one_rank_ends_all_with_its_message(run):
    np.save("x2.npy", np.load("x2.npy") * np.inf)
    message = run("complete", "x{rank}.npy", "-o", "out.npy", fails=True, launcher=mpirun(3))
    assert message.count("error:") == 1 and "rank 2: the tensor holds" in message and not Path("out.npy").exists()
    assert "stotam" in run("complete", "x.npy", "--solver", "stotam", fails=True, launcher=mpirun(2))


def test_ranks_agree_on_a_time_limit(run):
    assert run("complete", "x.npy", "--time-limit", 0.05, "--json", launcher=mpirun(2))["stop_reason"] == "time_limit"


def test_a_killed_rank_leaves_a_model_that_resumes(run):
    np.save("noise.npy", np.random.default_rng(0).normal(size=(60, 60, 60)))
    job = ["complete", "noise.npy", "--rank", "40", "--solver", "als"]
    # Each rank notes its own process number, and then becomes retensor.
    noted = ["sh", "-c", 'echo $$ > pid$PMI_RANK; exec "$0" "$@"', os.environ["RETENSOR"]]
    launcher = subprocess.Popen(
        [*mpirun(2), *noted, *job, "--save-model", "m.npz", "--save-every", "0.5"], stdout=subprocess.DEVNULL
    )
    while not Path("m.npz").exists():
        assert launcher.poll() is None
        time.sleep(0.01)
    os.kill(int(Path("pid1").read_text()), signal.SIGKILL)
    assert launcher.wait(60) != 0 and run("info", "m.npz", "--json")["stop_reason"] == "running"
    cold, resumed = (
        run(*job, "--max-iters", 1, "--json", *start, launcher=mpirun(2)) for start in ([], ["--init", "m.npz"])
    )
    assert resumed["residual"] < cold["residual"]


def test_the_launcher_of_another_mpi_is_noticed(run):
    launcher = ["env", "UCX_TLS=self,sm", "OMPI_COMM_WORLD_RANK=1", "OMPI_COMM_WORLD_SIZE=4"]
    assert "started 4 processes, but MPI joined 1" in run("complete", "x.npy", fails=True, launcher=launcher)


@pytest.mark.parametrize("flags", ["--rank 2", "--rank 2,2,2", "--rank 2 --loss poisson"])
def test_ranks_share_a_sparse_decomposition(run, flags):
    random = np.random.default_rng(0)
    x = random.poisson(np.einsum("ir,jr,kr->ijk", *(2 * random.random((size, 2)) ** 3 for size in (20, 17, 8))))
    np.savetxt("x.tns", np.c_[np.argwhere(x) + 1, x[x > 0]], fmt="%d")
    single, split = (
        run("decompose", "x.tns", *flags.split(), "--json", launcher=launcher) for launcher in ((), mpirun(3))
    )
    assert split["residual"] == pytest.approx(single["residual"], rel=1e-4)


def test_ranks_agree_on_intervals_and_outliers(run):
    x = np.load("x.npy")
    x.flat[::41] += 30
    np.save("x.npy", x)
    found = []
    for launcher in (), mpirun(2):
        summary = run("complete", "x.npy", "--rank", 2, "--upper", "high.npy", "--json", launcher=launcher)
        found.append((summary["outliers"], np.load("high.npy")))
    assert found[0][0] == found[1][0] > 20 and np.allclose(found[0][1], found[1][1], atol=0.01)
