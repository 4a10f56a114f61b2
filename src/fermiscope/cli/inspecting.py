"""The command that describes a file."""

from typing import Any

import fermiscope as fs
from fermiscope.base.errors import FermiscopeError
from fermiscope.cli import options as shared
from fermiscope.cli.display import plan_fields, show
from fermiscope.cli.options import Source, with_groups


@with_groups
def inspect(source: Source, as_json: shared.Json = False) -> None:
    """Show what was read from a file, and how."""
    from fermiscope.formats.sealed import kind_of_file

    if source.file is None:
        raise FermiscopeError("give the FILE to inspect")
    if kind_of_file(source.file) == "plan":
        show(_of_plan(fs.load_plan(source.file)), as_json)
        return
    hamiltonian = source.read()
    if isinstance(hamiltonian, fs.PauliSum):
        fields = _of_pauli_sum(hamiltonian, shared.pair("--electrons", source.electrons))
    elif isinstance(hamiltonian, fs.MajoranaSum):
        fields = {"kind": "fermionic operator", "modes": hamiltonian.modes, "terms": len(hamiltonian)}
        fields["spin_order"] = hamiltonian.spin_order
    else:
        fields = _of_molecule(hamiltonian)
    fields["constant"] = hamiltonian.constant
    show(fields, as_json, {"constant": repr(hamiltonian.constant)})


def _of_plan(plan: "fs.Plan") -> dict[str, Any]:
    return {
        "kind": "plan",
        "target": repr(plan.target),
        "electrons": plan.electrons,
        **plan_fields(plan),
        "encoding": plan.register.encoding,
        "spin_order": plan.register.spin_order,
        "layout": plan.register.layout,
    }


def _of_pauli_sum(paulis: "fs.PauliSum", electrons: tuple[int, int] | None) -> dict[str, Any]:
    from fermiscope.plans.recognition_notes import recognition_notes
    from fermiscope.workflows.planning import request_for

    notes = recognition_notes(request_for(paulis, {"electrons": electrons}).problem)
    return {"kind": "Pauli sum", "qubits": paulis.qubits, "terms": len(paulis), **({"read_as": notes} if notes else {})}


def _of_molecule(molecule: "fs.MolecularHamiltonian") -> dict[str, Any]:
    return {
        "kind": "molecular integrals",
        "orbitals": molecule.orbitals,
        "electrons": molecule.electrons,
        "qubits": 2 * molecule.orbitals,
        "restricted": molecule.is_restricted,
        "real_orbitals": molecule.has_real_orbitals,
        "read_as": molecule.notes,
    }
