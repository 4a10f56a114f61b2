"""What users pass as a plan, a seed, a target or a state, turned into the package's own forms."""

import os
from dataclasses import replace
from math import comb
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.errors import FermiscopeError, require_integer
from fermiscope.base.files import about
from fermiscope.formats.objects import as_observable, class_names
from fermiscope.formats.sources import EXAMPLE_PREFIX, read_hamiltonian
from fermiscope.formats.state_files import SUFFIXES, read_state
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.operators.spin_orbitals import to_molecular
from fermiscope.plans.plan import Plan
from fermiscope.plans.targets import RDM, Register, Target, qubits_of
from fermiscope.states.conversions import State, as_majorana_sum, ground_state, require_fit
from fermiscope.states.mean_field import hartree_fock
from fermiscope.states.qubit import QubitState
from fermiscope.states.sector import TOO_LARGE, SectorState


def require_plan(plan: object) -> None:
    if not isinstance(plan, Plan):
        raise FermiscopeError(f"a {type(plan).__name__} is not a Plan; make one with plan() or load_plan()")


def whole_seed(seed: int | np.random.Generator | None) -> int:
    is_drawn = seed is None or isinstance(seed, np.random.Generator)
    return int(np.random.default_rng(seed).integers(2**63)) if is_drawn else require_integer("seed", seed, 0)


def as_target(target: object, qubits: int | None = None) -> Target:
    if isinstance(target, str | os.PathLike):
        return read_hamiltonian(target, qubits=qubits)
    found = target if isinstance(target, RDM) else as_observable(target, qubits=qubits)
    if qubits not in (None, qubits_of(found)):
        raise FermiscopeError(f"the target is on {qubits_of(found)} qubits, not {qubits}")
    return found


def resolve_state(
    state: Any, target: Target, register: Register, electrons: Electrons | None, parameters: Any = None
) -> tuple[State, float | None]:
    """The state, and the target's energy in it if that came with finding it."""
    if (
        parameters is not None
        and not isinstance(state, str | os.PathLike)
        and "qiskit.QuantumCircuit" not in class_names(state)
    ):
        raise FermiscopeError("parameters are for a preparation circuit, and this state is not one")
    if isinstance(state, str) and state in ("ground", "hf"):
        return _named_state(state, target, register, electrons)
    if isinstance(state, str | os.PathLike):
        return _state_in_file(state, target, register, electrons, parameters), None
    if "qiskit.QuantumCircuit" in class_names(state):
        state = _prepared_by(state, register, parameters)
    if not isinstance(state, State):
        state = _from_amplitudes(state, register, electrons)
    require_fit(state, register)
    return state, None


def _named_state(
    name: str, target: Target, register: Register, electrons: Electrons | None
) -> tuple[State, float | None]:
    if isinstance(target, RDM):
        raise FermiscopeError(
            f"an RDM has no {name} state; give --state with a state vector, a circuit or a Hamiltonian file"
        )
    if name == "ground":
        energy, state = ground_state(target, register, electrons)
        return state, energy
    molecule = (
        target
        if isinstance(target, MolecularHamiltonian)
        else to_molecular(as_majorana_sum(target, register), register.spin_order)
    )
    if molecule is None:
        raise FermiscopeError("the Hartree-Fock state needs a two-body Hamiltonian that conserves each spin's count")
    return hartree_fock(molecule if molecule.electrons == electrons else replace(molecule, electrons=electrons)), None


def _state_in_file(
    path: Any, target: Target, register: Register, electrons: Electrons | None, parameters: Any
) -> State:
    """A Hamiltonian's file stands for its ground state."""
    with about(path):
        if Path(path).suffix.lower() in SUFFIXES:
            return resolve_state(read_state(path), target, register, electrons, parameters)[0]
        if not Path(path).exists() and not str(path).startswith(EXAMPLE_PREFIX):
            raise FermiscopeError(
                f"no such file; a state is ground, hf, a Hamiltonian file, or a file ending in {', '.join(SUFFIXES)}"
            )
        hamiltonian = read_hamiltonian(path, electrons=electrons)
        if qubits_of(hamiltonian) != register.qubits:
            raise FermiscopeError(
                f"the state has {qubits_of(hamiltonian)} qubits, but the plan is for {register.qubits}"
            )
        return ground_state(hamiltonian, register, getattr(hamiltonian, "electrons", electrons))[1]


def _prepared_by(ansatz: Any, register: Register, parameters: Any) -> Any:
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Statevector

    from fermiscope.sampling.jobs import bindings
    from fermiscope.sampling.transpilation import preparation

    circuit = preparation(ansatz, register.qubits)
    if circuit.layout is not None:
        raise FermiscopeError("the built-in simulator needs the ansatz as it was before transpiling")
    limits.require_within("qubits in a state vector", circuit.num_qubits, limits.DENSE_QUBITS, TOO_LARGE)
    try:
        return Statevector(circuit.assign_parameters(bindings(circuit, parameters)))
    except QiskitError as error:
        raise FermiscopeError(f"the preparation circuit cannot be simulated: {error}") from error


def _from_amplitudes(state: Any, register: Register, electrons: Electrons | None) -> State:
    """A vector over the qubits, or a CI vector if it has that size instead."""
    amplitudes = np.asarray(state)
    if amplitudes.dtype.kind not in "iufc" or amplitudes.ndim not in (1, 2):
        raise FermiscopeError(
            f"a {type(state).__name__} is not a state: give a vector of amplitudes or a preparation circuit"
        )
    if amplitudes.size == 2**register.qubits == max(amplitudes.shape):
        return QubitState.from_vector(amplitudes.ravel())
    if electrons is not None:
        shape = tuple(comb(register.qubits // 2, count) for count in electrons)
        if amplitudes.shape in (shape, (shape[0] * shape[1],)):
            return SectorState(amplitudes, register.qubits // 2, electrons)
    raise FermiscopeError(
        f"the state has shape {amplitudes.shape}, but {register.qubits} qubits need {2**register.qubits:,} amplitudes"
    )
