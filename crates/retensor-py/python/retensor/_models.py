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


class Field(NamedTuple):
    """A value for every entry. Kriging and interpolation have no factors, and give this."""

    values: Array
    kriged: bool = False


class Average(NamedTuple):
    """A weighted sum of models."""

    weights: list[float]
    members: list["Model"]


class Transformed(NamedTuple):
    """A model that was fitted on another scale. The data is `gain * link(offsets + scales * model)`.

    There is one offset and one scale for each slice along `mode`, or one of each for all. The link is `identity`,
    `non_negative`, which raises negative values to zero, or `square`, which then squares them too.
    """

    model: "Model"
    mode: int
    offsets: list[float]
    scales: list[float]
    link: str
    gain: float


Model = Tucker | CP | Tubal | LL1 | Field | Average | Transformed


def from_handle(handle: _native.Model) -> Model:
    if handle.kind() == "average":
        weights, members = zip(*handle.members(), strict=True)
        return Average(list(weights), [from_handle(member) for member in members])
    if handle.kind() == "transformed":
        inner, mode, offsets, scales, link, gain = handle.untransformed()
        return Transformed(from_handle(inner), mode, offsets, scales, link, gain)
    first, *rest = handle.arrays()
    match handle.kind():
        case "dense" | "kriging":
            return Field(first, handle.kind() == "kriging")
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
    if isinstance(model, Transformed):
        return to_handle(model.model).transformed(*model[1:])
    if isinstance(model, Field):
        return _native.Model("kriging" if model.kriged else "dense", [real(model.values, "the values")], [])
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
