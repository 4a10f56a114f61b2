"""The strategies by name. Each is a function from a Request to a Draft, imported when it is first used."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from fermiscope.strategies.request import Draft, Request


class Strategy(NamedTuple):
    """`options` are those of `OWN_OPTIONS` that the strategy takes."""

    module: str
    function: str = "draft"
    options: tuple[str, ...] = ()

    def load(self) -> Callable[["Request"], "Draft"]:
        function: Callable[[Request], Draft] = getattr(
            import_module(f"fermiscope.strategies.{self.module}"), self.function
        )
        return function


OWN_OPTIONS = ("circuits", "cover", "group_size", "coefficients")
_SHADOWS = ("circuits", "cover", "coefficients")

STRATEGIES = {
    "optimized-rotations": Strategy("optimized_rotations"),
    "basis-rotation": Strategy("basis_rotation"),
    "sorted-insertion": Strategy("sorted_insertion"),
    "qubit-wise": Strategy("qubit_wise"),
    "projective-plane": Strategy("projective_plane"),
    "balanced": Strategy("balanced"),
    "fewest-circuits": Strategy("fewest_circuits"),
    "binary-partition": Strategy("binary_partition"),
    "covering-array": Strategy("covering_array"),
    "shadows": Strategy("shadows", "gaussian", _SHADOWS),
    "shadows-nc": Strategy("shadows", "number_conserving", _SHADOWS),
    "pauli-shadows": Strategy("shadows", "pauli", _SHADOWS),
    "joint": Strategy("joint", options=("circuits", "coefficients")),
    "anticommuting": Strategy("anticommuting", options=("group_size",)),
}
