"""The strategies by name. Each is a function from a Request to a Draft, imported when it is first used."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from fermiscope.base.errors import FermiscopeError

StrategyName = Literal[
    "optimized-rotations",
    "basis-rotation",
    "sorted-insertion",
    "qubit-wise",
    "projective-plane",
    "balanced",
    "fewest-circuits",
    "binary-partition",
    "covering-array",
    "shadows",
    "shadows-nc",
    "pauli-shadows",
    "joint",
    "anticommuting",
]


class Strategy(NamedTuple):
    """`options` are the options of `plan` that this strategy takes and others do not."""

    module: str
    function: str = "draft"
    options: tuple[str, ...] = ()


_SHADOWS = ("circuits", "cover", "coefficients")

STRATEGIES: dict[StrategyName, Strategy] = {
    "optimized-rotations": Strategy("rotations.optimized_rotations", options=("start",)),
    "basis-rotation": Strategy("rotations.basis_rotation"),
    "sorted-insertion": Strategy("pauli.sorted_insertion"),
    "qubit-wise": Strategy("pauli.qubit_wise"),
    "projective-plane": Strategy("covering.projective_plane"),
    "balanced": Strategy("covering.balanced"),
    "fewest-circuits": Strategy("covering.fewest_circuits"),
    "binary-partition": Strategy("covering.binary_partition"),
    "covering-array": Strategy("covering.covering_array"),
    "shadows": Strategy("random.shadows", "gaussian", _SHADOWS),
    "shadows-nc": Strategy("random.shadows", "number_conserving", _SHADOWS),
    "pauli-shadows": Strategy("random.shadows", "pauli", _SHADOWS),
    "joint": Strategy("random.joint", options=("circuits", "coefficients")),
    "anticommuting": Strategy("pauli.anticommuting", options=("group_size", "group_span")),
}
OWN_OPTIONS = tuple(dict.fromkeys(option for strategy in STRATEGIES.values() for option in strategy.options))


def require_own_options(name: StrategyName, options: Mapping[str, object]) -> None:
    for option in OWN_OPTIONS:
        if options.get(option) is not None and option not in STRATEGIES[name].options:
            takers = ", ".join(other for other, strategy in STRATEGIES.items() if option in strategy.options)
            raise FermiscopeError(f"--{option.replace('_', '-')} is for {takers}, not for {name}")
