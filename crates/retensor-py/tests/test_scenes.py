import pickle

import numpy as np
import pytest
import retensor
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator

ROWS, COLUMNS, FRAMES = np.indices((48, 48, 4))
VIDEO = 0.2 + 0.6 * (9 - np.hypot(ROWS - 22, COLUMNS - 16 - 2 * FRAMES)).clip(0, 1)
MASK = np.random.default_rng(0).integers(0, 2, VIDEO.shape)


def test_operator_objects_give_the_dense_result():
    pylops = pytest.importorskip("pylops")
    random = np.random.default_rng(0)
    x = np.einsum("ir,jr,kr->ijk", *[random.normal(size=(size, 2)) for size in (6, 5, 4)])
    a = random.normal(size=(100, 120)) * (random.random((100, 120)) < 0.2)
    pair = (lambda tensor: a @ tensor.ravel(), lambda values: a.T @ values)
    by_functions = LinearOperator(a.shape, pair[0], pair[1], dtype=float)
    for operator in [a, sparse.csr_array(a), sparse.csc_matrix(a), by_functions, pylops.MatrixMult(a), pair]:
        assert retensor.recover(a @ x.ravel(), operator, shape=x.shape, rank=2, truth=x).relative_error < 1e-8


def test_a_blur_that_is_too_large_to_be_dense_is_undone():
    picture = np.kron(VIDEO[..., 0], np.ones((4, 4)))
    picture += 0.2 * (np.add.outer(np.arange(192), np.arange(192)) % 31 < 9)
    calls = []

    def blur(x):
        calls.append(x.shape)
        return ndimage.gaussian_filter(x, 1.5, mode="constant")

    result = retensor.recover(operator=(blur, blur), simulate=picture)
    assert result.relative_error < np.linalg.norm(blur(picture) - picture) / np.linalg.norm(picture) / 2
    assert set(calls) == {picture.shape} and len(calls) < picture.size / 10


def test_a_wrong_adjoint_is_refused_and_an_exception_comes_through():
    with pytest.raises(ValueError, match="off by a relative"):
        retensor.recover(np.ones(12), (np.ravel, lambda y: 2 * y), shape=(3, 4))
    with pytest.raises(ZeroDivisionError):
        retensor.recover(np.ones(12), (np.ravel, lambda y: 1 / 0), shape=(3, 4))
    with pytest.raises(TypeError, match="shift="):
        retensor.recover(simulate=VIDEO, instrument="snapshot", mask=MASK, shift=1)


def test_a_snapshot_comes_back_in_the_order_of_its_modes():
    y = (VIDEO * MASK).sum(2)
    usual = retensor.recover(y, instrument="snapshot", mask=MASK, truth=VIDEO)
    turned = retensor.recover(y, instrument="snapshot", mask=np.moveaxis(MASK, 2, 0), modes="frame,row,column")
    assert usual.relative_error < 0.03 and np.array_equal(np.moveaxis(turned.tensor, 0, 2), usual.tensor)
    assert "Plain inverse" in turned.report().html
    assert np.array_equal(pickle.loads(pickle.dumps(usual)).tensor, usual.tensor)


def test_a_function_is_a_prior():
    levels = []

    def median(tensor, noise):
        levels.append(noise)
        return ndimage.median_filter(tensor, (3, 3, 1))

    noisy = VIDEO + 0.1 * np.random.default_rng(1).normal(size=VIDEO.shape)
    result = retensor.denoise(noisy, prior=median, noise=0.1)
    assert np.allclose(result.tensor, ndimage.median_filter(noisy, (3, 3, 1)), atol=1e-5)
    assert levels[0] == pytest.approx(0.1 / np.ptp(noisy))
    assert retensor.recover(simulate=VIDEO, instrument="snapshot", mask=MASK, prior=median).relative_error < 0.1
    assert retensor.denoise(noisy, truth=VIDEO).relative_error < np.linalg.norm(result.tensor - VIDEO) / np.linalg.norm(
        VIDEO
    )
    with pytest.raises(ValueError, match="the prior's output"):
        retensor.denoise(noisy, prior=lambda tensor, noise: tensor[1:])
