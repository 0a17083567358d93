import doctest
import multiprocessing
import os
import pickle
import signal
import threading
import tracemalloc

import netCDF4
import numpy as np
import pytest
import retensor
import tensorly
import xarray
from tensorly.decomposition import parafac, tucker

RANDOM = np.random.default_rng(0)
TRUTH = np.einsum("ir,jr,kr->ijk", *(RANDOM.normal(size=(size, 3)) for size in (14, 12, 13)))
SEEN = RANDOM.random(TRUTH.shape) < 0.5
GAPPY = np.where(SEEN, TRUTH, np.nan)


def close(found, expected=TRUTH):
    return np.linalg.norm(found - expected) < 1e-7 * np.linalg.norm(expected)


def test_the_packages_example():
    assert doctest.testmod(retensor) == (0, 4)


def test_every_way_to_say_what_is_missing_gives_one_result():
    junk = np.where(SEEN, TRUTH, np.inf)
    strided = np.repeat(GAPPY, 2, axis=1)[::-1, ::2][::-1]
    results = [
        *(retensor.complete(x) for x in (GAPPY, np.asfortranarray(GAPPY), strided, GAPPY.astype(">f8"))),
        retensor.complete(np.ma.array(junk, mask=~SEEN)),
        retensor.complete(junk, mask=SEEN),
        retensor.complete(junk, mask=SEEN.astype(np.uint8)),
        retensor.complete(np.where(SEEN, TRUTH, -9), missing=-9),
        retensor.complete(TRUTH[SEEN], coordinates=np.nonzero(SEEN)),
        retensor.complete(TRUTH[SEEN][::-1], coordinates=np.argwhere(SEEN)[::-1], shape=TRUTH.shape, threads=1),
    ]
    assert close(results[0].tensor) and results[0].estimated_error < 1e-7 and results[0].stop_reason == "converged"
    assert np.array_equal(results[0].tensor[SEEN], TRUTH[SEEN])
    assert all(np.array_equal(result.tensor, results[0].tensor) for result in results)
    assert np.isinf(junk[~SEEN]).all() and np.isnan(GAPPY[~SEEN]).all()


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint64, np.float16, np.float32])
def test_any_real_type(dtype):
    x = np.einsum("i,j,k->ijk", [1, 0, 1], [1, 1, 0, 1], [0, 1]).astype(dtype)
    assert close(retensor.decompose(x).tensor, x.astype(float))


def test_a_float64_array_is_not_copied():
    x = np.random.default_rng(0).normal(size=(100, 100, 100))
    x.flags.writeable = False
    tracemalloc.start()
    retensor.decompose(x, rank=(2, 2, 2), solver="hosvd")
    retensor.recover(np.ones(100), x, rank=(1, 1), tol=10)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < x.nbytes / 10


def test_scores_on_hidden_entries_and_against_a_truth():
    assert retensor.complete(TRUTH, hide=0.5, rank=3).relative_error < 1e-7
    assert retensor.complete(GAPPY, rank=3, truth=np.where(SEEN, 0, 2 * TRUTH)).relative_error == pytest.approx(0.5)


def test_recovery():
    random = np.random.default_rng(1)
    operator = random.normal(size=(900, *TRUTH.shape))
    y = np.tensordot(operator, TRUTH, 3)
    assert close(retensor.recover(y, operator, rank=(3, 3, 3)).tensor)
    assert close(retensor.recover(y, operator.reshape(900, -1), shape=TRUTH.shape).tensor)
    matrices = random.normal(size=(12, 130, 14, 13))
    assert close(retensor.recover(np.einsum("jmik,ijk->jm", matrices, TRUTH), matrices, local=True, rank=3).tensor)


def test_models_go_to_tensorly_and_come_from_it():
    assert close(tensorly.tucker_to_tensor(retensor.decompose(TRUTH, model="tucker").model))
    assert close(tensorly.cp_to_tensor(retensor.decompose(TRUTH, rank=3).model))
    for start in (tucker(TRUTH, [3, 3, 3]), parafac(TRUTH, 3, n_iter_max=500, tol=1e-14)):
        result = retensor.complete(GAPPY, init=start)
        assert result.history[0].residual < 1e-4 and close(result.tensor)


@pytest.mark.parametrize(("model", "rank"), [("tucker", (3, 3, 3)), ("cp", 3), ("tubal", 3), ("ll1", "3x1")])
def test_a_saved_model_opens_here_and_in_numpy(model, rank, tmp_path):
    result = retensor.decompose(TRUTH, model=model, rank=rank, save_model=tmp_path / "m.npz")
    loaded, arrays = retensor.load(tmp_path / "m.npz"), np.load(tmp_path / "m.npz", allow_pickle=False)
    assert np.array_equal(loaded.tensor, result.tensor) and close(loaded.predict(np.argwhere(SEEN)), TRUTH[SEEN])
    assert close(retensor.decompose(TRUTH, init=loaded.model).tensor)
    factors = [arrays[name] for name in arrays.files if name.startswith("factor_")]
    rebuild = {
        "tucker": lambda: tensorly.tucker_to_tensor((arrays["core"], factors)),
        "cp": lambda: tensorly.cp_to_tensor((arrays["weights"], factors)),
        "tubal": lambda: retensor.tprod(arrays["left"], arrays["right"]),
        "ll1": lambda: np.einsum("rij,kr->ijk", result.model.abundances, arrays["spectra"]),
    }
    assert arrays["format_version"] == 1 and close(rebuild[str(arrays["model"])]())


def test_the_algebra_matches_numpy():
    def product(a, b):
        return np.fft.ifft(np.einsum("irk,rjk->ijk", np.fft.fft(a), np.fft.fft(b))).real

    q, r = retensor.tqr(TRUTH)
    u, s, v = retensor.tsvd(TRUTH)
    assert close(product(q, r)) and close(retensor.tprod(q, r))
    assert close(product(product(u, s), np.roll(v.transpose(1, 0, 2)[:, :, ::-1], 1, axis=2)))
    assert close(tensorly.tucker_to_tensor(retensor.hosvd(TRUTH, (3, 3, 3))))


def test_a_callback_sees_each_iteration_and_can_stop_or_fail_the_job(capsys):
    seen = []
    result = retensor.complete(GAPPY, rank=(3, 3, 3), solver="rcg", callback=seen.append, progress=True)
    assert [(update.iteration, update.residual) for update in seen] == [record[:2] for record in result.history]
    assert "tucker 3,3,3" in capsys.readouterr().err
    stopped = retensor.complete(GAPPY, rank=(3, 3, 3), solver="rcg", callback=lambda update: update.iteration == 2)
    assert (stopped.stop_reason, stopped.iterations) == ("cancelled", 2)
    with pytest.raises(ZeroDivisionError):
        retensor.complete(GAPPY, callback=lambda update: 1 / 0)


def test_ctrl_c_interrupts_a_job_that_has_released_the_lock():
    # A process started in the background ignores the signal unless it asks for it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The timer can only fire while the job runs if the interpreter lock is free.
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    noise = np.random.default_rng(0).normal(size=(100, 100, 100))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        retensor.complete(noise, rank=90, solver="als", max_iters=10**6, tol=0)


def residual_of_rank_two(_):
    return retensor.complete(GAPPY, rank=2).residual


def test_a_forked_process_can_solve():
    expected = residual_of_rank_two(None)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(residual_of_rank_two, [None]).get(60) == [expected]


def test_doubtful_results_warn():
    with pytest.warns(retensor.ConvergenceWarning):
        result = retensor.complete(GAPPY, rank=(3, 3, 3), max_iters=1)
    assert close(retensor.complete(GAPPY, init=result).tensor)
    with pytest.warns(retensor.DataWarning, match="slices 0 of mode 0"):
        retensor.complete(np.concatenate([np.full_like(GAPPY[:1], np.nan), GAPPY]), rank=3)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: retensor.unmix(TRUTH * 1j), TypeError, "complex"),
        (lambda: retensor.complete([["a"]]), TypeError, "real numbers"),
        (lambda: retensor.complete(GAPPY, rnak=3), TypeError, "rnak"),
        (lambda: retensor.complete(GAPPY, rank=2.5), TypeError, "integer"),
        (lambda: retensor.complete(GAPPY, init=3), TypeError, "init must be"),
        (lambda: retensor.complete(GAPPY, rank=(20, 5, 5)), ValueError, "between 1 and its size, 14"),
        (lambda: retensor.complete(GAPPY, rank=-1), ValueError, "at least 0"),
        (lambda: retensor.complete(GAPPY, mask=SEEN[0]), ValueError, "mask has shape"),
        (lambda: retensor.complete(GAPPY * np.inf, mask=SEEN), ValueError, "inf at index"),
        (lambda: retensor.complete(GAPPY, solver="hooi"), ValueError, "takes rcg"),
        (lambda: retensor.complete([1.0, 2.0], coordinates=[[0, 0], [0, 0]]), ValueError, "rows 0 and 1"),
        (lambda: retensor.decompose(GAPPY), ValueError, "NaN at index"),
        (lambda: retensor.recover(np.ones(3), np.ones((4, 2, 2))), ValueError, r"\[4\] is needed"),
        (lambda: retensor.tsvd(TRUTH[0]), ValueError, "3 axes"),
        (lambda: retensor.load("absent.npz"), FileNotFoundError, "absent.npz"),
    ],
)
def test_bad_input_raises_with_the_cause(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


def test_kriged_and_transformed_models_go_out_and_come_back(tmp_path):
    x, y = np.meshgrid(np.linspace(0, 6, 40), np.linspace(0, 5, 36))
    picture = np.sin(x * y / 4)
    gappy = np.where(np.random.default_rng(1).random(x.shape) < 0.3, picture, np.nan)
    kriged = retensor.complete(gappy, model="kriging")
    assert isinstance(kriged.model, retensor.Field) and np.abs(kriged.tensor - picture).mean() < 0.02
    assert np.allclose(kriged.model.values, kriged.tensor, atol=1e-6)
    assert np.abs(retensor.complete(gappy, init=kriged.model).tensor - picture).mean() < 0.02
    kriged.save(tmp_path / "kriged.npz")
    assert np.array_equal(retensor.load(tmp_path / "kriged.npz").model.values, kriged.model.values)

    scales = [10.0**power for power in range(13)]
    inner = retensor.complete(GAPPY).model
    start = retensor.Transformed(inner, 2, [1.0] * 13, scales, "identity", 1.0)
    resumed = retensor.complete(1 + GAPPY * scales, init=start)
    assert resumed.model[1:] == start[1:] and close((resumed.tensor - 1) / scales)


def test_a_single_series_is_filled():
    series = np.sin(np.arange(300) / 6)
    result = retensor.complete(series, mask=np.arange(300) % 37 < 33)
    assert result.tensor.shape == (300,) and np.abs(result.tensor - series).max() < 0.05


def test_a_mask_is_honoured_wherever_it_sits(tmp_path):
    raw = np.where(SEEN, TRUTH, 99.0)
    masked = np.ma.array(raw, mask=~SEEN)
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        names = [file.createDimension(name, size).name for name, size in zip("abc", raw.shape, strict=True)]
        variable = file.createVariable("x", "f8", names, fill_value=99.0)
        variable[:] = masked
        assert close(retensor.complete(variable).tensor)
    turned = xarray.DataArray(SEEN, dims=names).transpose("c", "a", "b")
    assert close(retensor.complete(xarray.DataArray(raw, dims=names), mask=turned).tensor)
    for mask in [masked, np.ma.array(np.ones(raw.shape, bool), mask=~SEEN)]:
        assert close(retensor.complete(raw, mask=mask).tensor)
    for nested in [list(masked), [list(rows) for rows in masked]]:
        assert close(retensor.complete(nested).tensor)
    fibres = np.arange(14 * 12).reshape(14, 12) % 11 > 0
    assert close(retensor.complete(np.where(fibres[..., None], TRUTH, 99.0), mask=fibres).tensor)
    with pytest.raises(ValueError, match="first axes or the last"):
        retensor.complete(np.ones((3, 3, 3)), mask=np.eye(3))


def test_gaps_that_are_taken_for_data_are_pointed_out():
    with pytest.warns(retensor.DataWarning) as caught:
        result = retensor.complete(np.where(SEEN, TRUTH, -9999.0), missing=-999, rank=1)
    assert "matches no entry" in str(caught[0].message) and "-9999.0 may mark" in result.warnings[-1]


def test_a_result_pickles_whole():
    series = np.where(np.arange(90) % 7 > 0, np.sin(np.arange(90) / 6), np.nan)
    for result in [retensor.complete(GAPPY), retensor.complete(series), retensor.decompose(TRUTH, rank=3)]:
        copy = pickle.loads(pickle.dumps(result))
        assert np.array_equal(copy.tensor, result.tensor) and copy.history == result.history
