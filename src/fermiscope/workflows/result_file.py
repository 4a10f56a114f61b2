"""Results as .npz files. docs/formats.md lists their arrays."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.files import FilePath, replacing
from fermiscope.estimation.fermion_rdms import FermionRDMs
from fermiscope.estimation.molecular_rdms import MolecularRDMs
from fermiscope.estimation.qubit_rdms import QubitRDMs
from fermiscope.estimation.results import Estimate, Estimates
from fermiscope.workflows.evaluating import AnyResult

_DENSE_IN_FILE = 20_000_000


def save_result(result: AnyResult, path: FilePath, *, project: bool = False) -> None:
    """Write an .npz file, as docs/formats.md describes.

    Args:
        result: What `estimate` returned.
        path: The file. An existing one is replaced only once the new one is whole.
        project: Add the nearest physical fermionic RDMs, under names that say they are biased.
    """
    if project and not isinstance(result, FermionRDMs):
        raise FermiscopeError("only fermionic RDMs can be projected")
    arrays: dict[str, Any] = {"shots": result.shots, "kept_fraction": result.kept_fraction}
    if isinstance(result, Estimates | MolecularRDMs):
        arrays |= result.arrays()
    elif isinstance(result, Estimate):
        arrays |= {"value": result.value, "std_error": result.std_error, "systematic_error": result.systematic_error}
    else:
        arrays["systematic_error"] = result.systematic_error
        arrays["uncovered"] = result.uncovered
        for order in range(1, result.order + 1):
            if isinstance(result, QubitRDMs):
                arrays |= _qubit_arrays(result, order)
            elif result.is_symmetric_only and not project:  # projecting says why it cannot
                arrays |= _symmetric_arrays(result, order)
            else:
                arrays |= _fermion_arrays(result, order, project)
    with replacing(path) as stream:
        np.savez(stream, **arrays)


def _qubit_arrays(rdms: QubitRDMs, order: int) -> dict[str, Any]:
    name = f"rdm{order}"
    tensor = rdms.packed(order)
    return {f"{name}_qubits": rdms.qubit_sets(order), name: tensor.value, f"{name}_std_error": tensor.std_error}


def _symmetric_arrays(rdms: FermionRDMs, order: int) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    blocks = ["".join(spins) for spins in combinations_with_replacement("ab", order)]
    for spins in (None, *blocks):
        name = f"rdm{order}_symmetric" if spins is None else f"rdm{order}_symmetric_{spins}"
        tensor = rdms.symmetric(order, spins=spins)
        arrays |= {name: tensor.value, f"{name}_std_error": tensor.std_error}
    return arrays


def _fermion_arrays(rdms: FermionRDMs, order: int, project: bool) -> dict[str, Any]:
    arrays = {}
    name = f"rdm{order}"
    projected = rdms.projected(order) if project else None
    is_dense = order <= 2 or rdms.modes ** (2 * order) <= _DENSE_IN_FILE
    is_dense = is_dense and limits.fits_in_memory(rdms.modes ** (2 * order) * 2 * limits.DENSE_ELEMENTS.bytes_each)
    if is_dense:
        tensor = rdms.rdm(order)
    else:
        arrays[f"{name}_modes"] = rdms.mode_sets(order)
        name += "_packed"
        tensor = rdms.packed(order)
    arrays |= {name: tensor.value, f"{name}_std_error": tensor.std_error}
    if projected is not None:
        arrays[f"{name}_projected_biased"] = projected.value if is_dense else projected.packed
    return arrays
