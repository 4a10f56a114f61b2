"""Qiskit Nature's operators, Hamiltonians and problems."""

from dataclasses import replace
from typing import Any

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.foreign import class_names
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.spin_orbitals import to_molecular
from fermiscope.operators.spin_orders import with_usual_order


def from_operator(operator: Any, modes: int | None) -> MajoranaSum:
    return with_usual_order(_numbered(operator, modes), "blocked")


def from_hamiltonian(hamiltonian: Any, modes: int | None) -> MolecularHamiltonian | MajoranaSum:
    """With its constants, such as the nuclear repulsion, which `second_q_op` leaves out."""
    names = class_names(hamiltonian)
    if "qiskit_nature.ElectronicEnergy" in names:
        return _from_integrals(hamiltonian.electronic_integrals, sum(hamiltonian.constants.values()))
    operator = _numbered(hamiltonian.second_q_op(), modes)
    if "qiskit_nature.FermiHubbardModel" in names:
        return replace(operator, spin_order="interleaved")
    return operator


def from_problem(problem: Any, modes: int | None) -> MolecularHamiltonian | MajoranaSum:
    hamiltonian = from_hamiltonian(problem.hamiltonian, modes)
    if getattr(problem, "num_particles", None) is None or not isinstance(hamiltonian, MolecularHamiltonian):
        return hamiltonian
    return replace(hamiltonian, electrons=(problem.num_alpha, problem.num_beta))


def _numbered(operator: Any, modes: int | None) -> MajoranaSum:
    if "qiskit_nature.FermionicOp" not in class_names(operator):
        raise FermiscopeError(
            f"Qiskit Nature's {type(operator).__name__} is not made of fermionic ladder operators; "
            "map it to qubits with one of its mappers first"
        )
    terms = []
    for factors, value in operator.terms():
        ladder = [(mode, int(action == "+")) for action, mode in factors]
        terms.append((ladder, complex(value)))
    return MajoranaSum.from_ladder_terms(terms, modes=modes or operator.register_length)


def _from_integrals(integrals: Any, constant: float) -> MolecularHamiltonian | MajoranaSum:
    from qiskit_nature.second_q.operators import FermionicOp

    is_restricted = integrals.beta.is_empty() and integrals.beta_alpha.is_empty()
    if is_restricted and set(integrals.alpha) == {"+-", "++--"}:
        return MolecularHamiltonian(_dense(integrals.alpha["+-"]), _chemists(integrals.alpha["++--"]), constant)
    # Nature has its own rules for blocks that are left out, so let it write the operator.
    operator = _numbered(FermionicOp.from_polynomial_tensor(integrals.second_q_coeffs()), None)
    operator = replace(operator, constant=operator.constant + constant, spin_order="blocked")
    return to_molecular(operator, "blocked") or operator


def _dense(tensor: Any) -> Array:
    return np.asarray(tensor.to_dense().array)


def _chemists(tensor: Any) -> Array:
    """Its symmetric classes are in chemists' order. A plain tensor holds the weights of a†_p a†_q a_r a_s."""
    from qiskit_nature.second_q.operators.symmetric_two_body import unfold

    if "qiskit_nature.SymmetricTwoBodyIntegrals" in class_names(tensor):
        return _dense(unfold(tensor))
    return _dense(tensor).transpose(0, 3, 1, 2)
