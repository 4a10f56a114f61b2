"""The command that describes a file."""

from typing import Any

import fermiscope as fs
from fermiscope.base.errors import FermiscopeError
from fermiscope.cli import options as shared
from fermiscope.cli.display import planned_target, show, show_plan, unit_of
from fermiscope.cli.options import Source, with_groups

_FIRST_TERMS = 5


@with_groups
def inspect(source: Source, as_json: shared.Json = False) -> None:
    """Show what was read from a file, and how.

    FILE may also be a plan or counts.
    """
    from fermiscope.base.files import holds_counts
    from fermiscope.formats.counts.counts_summary import summarise_counts
    from fermiscope.formats.sealed import kind_of_file

    if source.file is None:
        raise FermiscopeError("give the FILE to inspect")
    if kind_of_file(source.file) == "plan":
        _show_plan(fs.load_plan(source.file), as_json)
        return
    if holds_counts(source.file):
        show(summarise_counts(source.file), as_json)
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
    text = {"constant": f"{hamiltonian.constant!r}{unit_of(hamiltonian)}"}
    if isinstance(hamiltonian, fs.PauliSum):
        fields["first_terms"] = _first_terms(hamiltonian)
        text["first_terms"] = "; ".join(f"{value:.10g} {label}" for label, value in fields["first_terms"].items())
    show(fields, as_json, text)


def _show_plan(plan: "fs.Plan", as_json: bool) -> None:
    register = plan.register
    before: dict[str, Any] = {"kind": "plan", "target": repr(planned_target(plan)), "electrons": plan.electrons}
    if plan.observables is not None:
        before["observables"] = plan.observables.names
    show_plan(plan, as_json, before, encoding=register.encoding, spin_order=register.spin_order, layout=register.layout)


def _first_terms(paulis: "fs.PauliSum") -> dict[str, float]:
    """Each letter has its qubit's number, which shows how the file's labels were read."""
    import numpy as np

    terms = paulis.take(np.arange(min(len(paulis), _FIRST_TERMS))).terms()
    return {
        " ".join(f"{letter}{qubit}" for qubit, letter in enumerate(label) if letter != "I"): coefficient
        for label, coefficient in terms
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
