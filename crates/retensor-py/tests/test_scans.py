import pickle

import numpy as np
import pytest
import retensor

ROWS, COLUMNS, FRAMES = np.indices((40, 45, 6))
SERIES = (12 - np.hypot(ROWS - 19, COLUMNS - 18 - FRAMES)).clip(0, 1) * np.exp(1j * ROWS / 15)
MAPS = np.stack([1 / (COLUMNS + 1j * ROWS - 22 - 20j - 45 * 1j**coil)[..., 0] for coil in range(4)])
MASK = (np.random.default_rng(0).random((45, 6)) < 0.25) | (abs(np.arange(45) - 22) < 5)[:, None]


def kspace(images):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (1, 2)), axes=(1, 2), norm="ortho"), (1, 2))


def test_coils_first_kspace_gives_a_complex_series_that_saves_and_reports(tmp_path):
    y, modes = kspace(MAPS[..., None] * SERIES) * MASK, "coil,row,column,frame"
    result = retensor.recover(y, instrument="fourier", coils=MAPS, modes=modes, truth=SERIES)
    assert np.linalg.norm(result.tensor - SERIES) / np.linalg.norm(SERIES) == pytest.approx(result.relative_error)
    assert result.relative_error < 0.03 and result.mode_names == ["row", "column", "frame"]
    assert "Phase: slice 3" in result.report().html
    result.save(tmp_path / "model.npz")
    assert np.array_equal(retensor.load(tmp_path / "model.npz").tensor, pickle.loads(pickle.dumps(result)).tensor)
    with pytest.warns(retensor.DataWarning, match="maps were estimated"):
        combined = retensor.recover(y, instrument="fourier", modes=modes).tensor
    truth = abs(SERIES) * np.linalg.norm(MAPS, axis=0)[..., None]
    assert np.linalg.norm(abs(combined) - truth) < 0.05 * np.linalg.norm(truth)


def test_a_simulation_is_the_same_as_masked_kspace():
    mask = np.broadcast_to(MASK, SERIES.shape)
    simulated = retensor.recover(simulate=SERIES, instrument="fourier", mask=mask, noise=0)
    y = np.ma.masked_array(kspace(SERIES[None])[0], ~mask)
    assert retensor.recover(y, instrument="fourier", truth=SERIES, noise=0).relative_error == pytest.approx(
        simulated.relative_error, rel=0.05
    )


def test_what_does_not_apply_is_refused():
    for error, words, arguments in [
        (TypeError, "simulate=", {"y": abs(SERIES), "instrument": "fourier"}),
        (TypeError, "coils=", {"y": abs(SERIES), "instrument": "hadamard", "coils": "auto"}),
        (ValueError, "auto", {"y": SERIES, "instrument": "fourier", "coils": "espirit"}),
        (ValueError, "takes none", {"simulate": SERIES, "instrument": "fourier", "rank": 3}),
    ]:
        with pytest.raises(error, match=words):
            retensor.recover(**arguments)
