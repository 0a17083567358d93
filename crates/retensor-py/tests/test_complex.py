"""Complex arrays in, and complex arrays out."""

import pickle

import numpy as np
import pytest
import retensor

RANDOM = np.random.default_rng(0)
FACTORS = [RANDOM.normal(size=(size, 2)) + 1j * RANDOM.normal(size=(size, 2)) for size in (12, 10, 8)]
TRUTH = np.einsum("ir,jr,kr->ijk", *FACTORS)
KEPT = RANDOM.random(TRUTH.shape) < 0.5


def test_each_way_of_marking_gaps_completes_exactly():
    for result in [
        retensor.complete(np.where(KEPT, TRUTH, complex(1, np.nan)), truth=TRUTH),
        retensor.complete(TRUTH, mask=KEPT, hide=0.1),
        retensor.complete(TRUTH * KEPT, missing=0, truth=TRUTH),
        retensor.complete(np.ma.masked_array(TRUTH, ~KEPT), truth=TRUTH),
        retensor.complete(TRUTH[KEPT], coordinates=np.nonzero(KEPT), truth=TRUTH),
    ]:
        assert result.relative_error < 1e-7 and np.allclose(result.tensor, TRUTH)
    assert "12 × 10 × 8 complex values" in result.report().html


def test_a_saved_or_pickled_model_stays_complex(tmp_path):
    result = retensor.decompose(TRUTH.astype(np.complex64), rank=(4, 4, 4), save_model=tmp_path / "model.npz")
    assert result.filled.dtype == np.complex64 and result.model.core.shape == (4, 4, 4, 2)
    for copy in [retensor.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(result))]:
        assert copy.complex_type == "complex64" and np.allclose(copy.tensor, TRUTH, atol=1e-5)
        assert np.allclose(copy.predict([[1, 2, 3], [4, 5, 6]]), TRUTH[[1, 4], [2, 5], [3, 6]], atol=1e-5)


def test_denoising_keeps_the_phase():
    row, column = np.indices((48, 48))
    picture = (1 + (row > 20)) * np.exp(0.1j * column)
    noise = 0.2 * np.random.default_rng(1).normal(size=(48, 48, 2)) @ [1, 1j]
    result = retensor.denoise(picture + noise, truth=picture)
    assert np.linalg.norm(result.tensor - picture) < 0.4 * np.linalg.norm(noise)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"nonneg": True}, "nonneg"),
        ({"loss": "poisson"}, "poisson"),
        ({"level": 0.9}, "level"),
        ({"rank": (2, 2)}, "3 modes"),
        ({"model": "tubal"}, "tucker or cp"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(options, cause):
    with pytest.raises(ValueError, match=cause):
        retensor.complete(TRUTH, mask=KEPT, **options)
