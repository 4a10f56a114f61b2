"""What users pass as a plan, a target or a state, turned into the package's own forms."""

import os
from dataclasses import replace
from math import comb
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fermiscope.adapters.registry import in_qiskit
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.files import FilePath, about
from fermiscope.base.foreign import ParameterValues, is_circuit
from fermiscope.formats.hamiltonians.objects import ObservableLike, as_observable
from fermiscope.formats.hamiltonians.sources import EXAMPLE_PREFIX, read_hamiltonian
from fermiscope.formats.state_files import SUFFIXES, kind_of_state_file, read_state
from fermiscope.operators.pauli import PauliSum
from fermiscope.plans.plan import Plan
from fermiscope.plans.problem import Problem
from fermiscope.plans.targets import RDM, Observable, Target, qubits_of
from fermiscope.states.conversions import State, StateLike, ground_state, require_fit
from fermiscope.states.mean_field import hartree_fock
from fermiscope.states.qubit import QubitState
from fermiscope.states.sector import SectorState

TargetLike = RDM | ObservableLike | FilePath


class Resolved(NamedTuple):
    """`energy` is the target's value in the state, if that came with finding it."""

    state: State
    energy: float | None = None


def require_plan(plan: object) -> None:
    if not isinstance(plan, Plan):
        raise FermiscopeError(f"a {type(plan).__name__} is not a Plan; make one with plan() or load_plan()")


def as_target(given: TargetLike, qubits: int | None = None) -> Target:
    if isinstance(given, str | os.PathLike):
        return read_hamiltonian(given, qubits=qubits)
    target = given if isinstance(given, RDM) else as_observable(given, qubits=qubits)
    if qubits not in (None, qubits_of(target)):
        raise FermiscopeError(
            f"the target is on {qubits_of(target)} qubits, not {qubits}; read or make it with that many (--qubits)"
        )
    return target


def resolve_state(given: StateLike, problem: Problem, parameters: ParameterValues | None = None) -> Resolved:
    given, parameters = in_qiskit(given, parameters, problem.register.qubits)
    if parameters is not None and not isinstance(given, str | os.PathLike) and not is_circuit(given):
        raise FermiscopeError("parameters are for a preparation circuit, and this state is not one")
    if isinstance(given, str) and given in ("ground", "hf"):
        return _named_state(given, problem)
    if isinstance(given, str | os.PathLike):
        return Resolved(_state_in_file(given, problem, parameters))
    if is_circuit(given):
        from fermiscope.execution.preparation import prepared_vector  # Qiskit is slow to import

        given = prepared_vector(given, problem.register, parameters)
    state = given if isinstance(given, State) else _from_amplitudes(given, problem)
    require_fit(state, problem.register)
    return Resolved(state)


def _named_state(name: str, problem: Problem) -> Resolved:
    if problem.is_rdm:
        raise FermiscopeError(
            f"an RDM has no {name} state; give --state with a state vector, a circuit or a Hamiltonian file"
        )
    if name == "ground":
        energy, state = ground_state(problem)
        return Resolved(state, energy)
    # Asking for Hartree-Fock says that a Pauli sum stands for fermions.
    molecule = replace(problem, encoding_is_known=True).molecule
    if molecule is None:
        raise FermiscopeError("the Hartree-Fock state needs a two-body Hamiltonian that conserves each spin's count")
    return Resolved(hartree_fock(molecule))


def _state_in_file(path: FilePath, problem: Problem, parameters: ParameterValues | None) -> State:
    """A Hamiltonian's file stands for its ground state."""
    with about(path):
        if kind_of_state_file(path):
            return resolve_state(read_state(path), problem, parameters).state
        if not Path(path).exists() and not str(path).startswith(EXAMPLE_PREFIX):
            raise FermiscopeError(
                f"no such file; a state is ground, hf, a Hamiltonian file, or a file ending in {', '.join(SUFFIXES)}"
            )
        hamiltonian = _hamiltonian_of_state(path, problem)
        qubits = problem.register.qubits
        is_fermionic = not isinstance(hamiltonian, PauliSum)
        if qubits_of(hamiltonian) != (problem.register.modes if is_fermionic else qubits):
            raise FermiscopeError(f"the state has {qubits_of(hamiltonian)} qubits, but the plan is for {qubits}")
        electrons = getattr(hamiltonian, "electrons", problem.stated_electrons)
        _, state = ground_state(Problem(hamiltonian, problem.register, electrons))
        return state


def _hamiltonian_of_state(path: FilePath, problem: Problem) -> Observable:
    """A state's file takes no options, so errors that ask for one get another cure."""
    try:
        return read_hamiltonian(path, electrons=problem.stated_electrons)
    except FermiscopeError as error:
        if "--label-order" in str(error):
            cure = "put '# label-order: qubit-0-first' or qubit-0-last in it, or a \"label_order\" key in JSON"
            raise FermiscopeError(f"a state's file must say which end of a label is qubit 0; {cure}") from error
        if "--basis" in str(error):
            raise FermiscopeError("a geometry cannot stand for a state; give an FCIDUMP file or a vector") from error
        raise


def _from_amplitudes(given: object, problem: Problem) -> State:
    """A vector over the qubits, or a CI vector if it has that size instead."""
    qubits = problem.register.qubits
    amplitudes = np.asarray(given)
    if amplitudes.dtype.kind not in "iufc" or amplitudes.ndim not in (1, 2):
        raise FermiscopeError(
            f"a {type(given).__name__} is not a state: give a vector of amplitudes or a preparation circuit"
        )
    if amplitudes.size == 2**qubits == max(amplitudes.shape):
        return QubitState.from_vector(amplitudes.ravel())
    if problem.electrons is not None:
        orbitals = problem.register.orbitals
        alpha, beta = (comb(orbitals, count) for count in problem.electrons)
        if amplitudes.shape in ((alpha, beta), (alpha * beta,)):
            return SectorState(amplitudes, orbitals, problem.electrons)
    raise FermiscopeError(f"the state has shape {amplitudes.shape}, but {qubits} qubits need {2**qubits:,} amplitudes")


def as_circuit(state: Any) -> Any:
    """The preparation circuit, or None if the state is of another kind."""
    if isinstance(state, str) and state in ("ground", "hf"):
        return None
    if isinstance(state, str | os.PathLike) and kind_of_state_file(state) in ("qasm", "qpy"):
        return read_state(state)
    return state if is_circuit(state) else None
