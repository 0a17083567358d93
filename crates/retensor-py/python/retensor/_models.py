"""Factored tensors. `Tucker` and `CP` are laid out as TensorLy lays them out."""

from typing import Any, NamedTuple

import numpy as np

from . import _native
from ._arrays import Array, real, sizes


class Tucker(NamedTuple):
    """`core` times `factors[k]` along each mode k. It goes straight into `tensorly.tucker_to_tensor`."""

    core: Array
    factors: list[Array]


class CP(NamedTuple):
    """A weighted sum of rank-one terms, largest first. It goes straight into `tensorly.cp_to_tensor`."""

    weights: Array
    factors: list[Array]


class Tubal(NamedTuple):
    """The t-product of `left` (n1, r, n3) and `right` (r, n2, n3)."""

    left: Array
    right: Array


class LL1(NamedTuple):
    """A sum of terms, each an abundance map of low rank times a spectrum.

    `factors` is [A, B, C]. Term r has `term_ranks[r]` columns of A and B, and column r of C.
    """

    factors: list[Array]
    term_ranks: list[int]

    @property
    def spectra(self) -> Array:
        """The spectra, (bands, terms)."""
        return self.factors[2]

    @property
    def abundances(self) -> Array:
        """The abundance maps, (terms, rows, columns)."""
        return to_handle(self).arrays()[3]


class Average(NamedTuple):
    """A weighted sum of models."""

    weights: list[float]
    members: list[Tucker | CP | Tubal | LL1]


Model = Tucker | CP | Tubal | LL1 | Average


def from_handle(handle: _native.Model) -> Model:
    if handle.kind() == "average":
        return Average([weight for weight, _ in handle.members()], [_plain(member) for _, member in handle.members()])
    return _plain(handle)


def _plain(handle: _native.Model) -> Tucker | CP | Tubal | LL1:
    first, *rest = handle.arrays()
    match handle.kind():
        case "tucker":
            return Tucker(first, rest)
        case "cp":
            return CP(first, rest)
        case "tubal":
            return Tubal(first, rest[0])
        case _:
            return LL1([first, *rest[:2]], handle.ranks())


def to_handle(model: Any) -> _native.Model:
    """From one of our models, one of TensorLy's, or a pair of a core or weights and factors."""
    if isinstance(model, Average):
        return _native.Model.average([(weight, to_handle(member)) for weight, member in zip(*model, strict=True)])
    if isinstance(model, LL1):
        return _native.Model(
            "ll1", [real(array, "a factor") for array in model.factors], sizes(model.term_ranks, "term_ranks")
        )
    if isinstance(model, Tubal):
        return _native.Model("tubal", [real(array, "a factor") for array in model], [])
    try:
        first, factors = model
        arrays = [real(factor, "a factor", axes=2) for factor in factors]
    except (TypeError, ValueError) as error:
        raise TypeError(f"init must be a result, a model, or the path of a saved model ({error})") from None
    head = np.ones(arrays[0].shape[1]) if first is None and arrays else real(first, "the core or the weights")
    return _native.Model("cp" if head.ndim == 1 and len(arrays) > 1 else "tucker", [head, *arrays], [])
