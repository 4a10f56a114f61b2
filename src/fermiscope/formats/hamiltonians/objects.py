"""Other libraries' operators as fermiscope's. They are recognised by class name, so none is imported for it."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from fermiscope.base.errors import FermiscopeError
from fermiscope.base.foreign import ForeignOperator, class_names
from fermiscope.formats.hamiltonians import nature_objects, pyscf_objects
from fermiscope.formats.hamiltonians.integral_order import warn_of_other_order
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.spin_orbitals import from_antisymmetrized
from fermiscope.operators.spin_orders import with_usual_order
from fermiscope.plans.targets import Observable

ObservableLike = Observable | ForeignOperator


def as_observable(operator: ObservableLike, *, qubits: int | None = None) -> Observable:
    """Convert from PySCF, OpenFermion, ffsim, Qiskit, Qiskit Nature or PennyLane, keeping every term.

    Args:
        operator: One of the objects that docs/inputs.md lists, or one of fermiscope's own.
        qubits: The number of qubits or modes, for operators that do not list their idle ones.

    Returns:
        A `MolecularHamiltonian` if the object holds integrals, else a `MajoranaSum` or a `PauliSum`.
    """
    observable = operator if isinstance(operator, Observable) else _converted(operator, qubits)
    if isinstance(observable, MolecularHamiltonian):
        warn_of_other_order(observable)
    return observable


def _converted(operator: Any, qubits: int | None) -> Observable:
    names = class_names(operator)
    for name, convert in _CONVERTERS.items():
        if name in names:
            try:
                return convert(operator, qubits)
            except TypeError as error:
                raise FermiscopeError(f"the {name} must have plain numbers as coefficients ({error})") from error
    cure = next((cure for name, cure in _CURES.items() if name in names), "see docs/inputs.md")
    raise FermiscopeError(f"a {type(operator).__name__} is not an operator that fermiscope knows; {cure}")


def _ladder_terms(tensor: Any, actions: tuple[int, ...]) -> list[tuple[list[tuple[int, int]], complex]]:
    return [(list(zip(modes, actions, strict=True)), tensor[tuple(modes)]) for modes in np.argwhere(tensor).tolist()]


def _interaction_operator(operator: Any, qubits: int | None) -> Observable:
    pairs = operator.two_body_tensor - operator.two_body_tensor.swapaxes(0, 1)
    antisymmetrized = (pairs - pairs.swapaxes(2, 3)).transpose(0, 3, 1, 2)
    molecule = None
    if qubits in (None, operator.n_qubits):
        molecule = from_antisymmetrized(operator.constant, operator.one_body_tensor, antisymmetrized, "interleaved")
    return molecule or _polynomial_tensor(operator, qubits)


def _interleaved(terms: list[Any], modes: int | None) -> MajoranaSum:
    """From the ladder terms of OpenFermion or PennyLane, which interleave any spins."""
    return with_usual_order(MajoranaSum.from_ladder_terms(terms, modes=modes), "interleaved")


def _polynomial_tensor(operator: Any, qubits: int | None) -> Observable:
    if "openfermion.InteractionRDM" in class_names(operator):
        raise FermiscopeError("an InteractionRDM describes a state, not an operator; to measure one, use FermionRDM")
    terms = [term for key, tensor in operator.n_body_tensors.items() if key for term in _ladder_terms(tensor, key)]
    return _interleaved([([], operator.n_body_tensors.get((), 0)), *terms], qubits or operator.n_qubits)


def _diagonal_coulomb(operator: Any, qubits: int | None) -> Observable:
    terms = _ladder_terms(operator.one_body, (1, 0))
    for p, q in np.argwhere(operator.two_body).tolist():
        terms.append(([(p, 1), (p, 0), (q, 1), (q, 0)], operator.two_body[p, q]))
    return _interleaved([([], operator.constant), *terms], qubits or len(operator.one_body))


def _openfermion_majoranas(operator: Any, qubits: int | None) -> Observable:
    return with_usual_order(MajoranaSum.from_terms(_numbers(operator), modes=qubits), "interleaved")


def _openfermion_paulis(operator: Any, qubits: int | None) -> Observable:
    return PauliSum.from_sparse_terms(_numbers(operator), qubits=qubits)


def _molecular_data(molecule: Any, qubits: int | None) -> Observable:
    if molecule.one_body_integrals is None or molecule.two_body_integrals is None:
        raise FermiscopeError("the MolecularData has no integrals yet; run a calculation on it, or call its load()")
    two_body = molecule.two_body_integrals.transpose(0, 3, 1, 2)
    electrons = molecule.get_n_alpha_electrons(), molecule.get_n_beta_electrons()
    constant = float(molecule.nuclear_repulsion)
    return MolecularHamiltonian(molecule.one_body_integrals, two_body, constant, electrons, "interleaved")


def _ffsim_operator(operator: Any, qubits: int | None) -> Observable:
    orbitals = max(1 + max((orbital for term in operator for _, _, orbital in term), default=0), (qubits or 0) // 2)
    terms = [
        ([(p + orbitals * spin, int(creates)) for creates, spin, p in term], value) for term, value in operator.items()
    ]
    return replace(MajoranaSum.from_ladder_terms(terms, modes=2 * orbitals), spin_order="blocked")


def _ffsim_data(molecule: Any, qubits: int | None) -> Observable:
    hamiltonian = _converted(molecule.hamiltonian, qubits)
    assert isinstance(hamiltonian, MolecularHamiltonian)
    return replace(hamiltonian, electrons=molecule.nelec)


def _ffsim_spinless(operator: Any, qubits: int | None) -> Observable:
    terms = _ladder_terms(operator.one_body_tensor, (1, 0))
    terms += _ladder_terms(operator.two_body_tensor.transpose(0, 2, 3, 1) / 2, (1, 1, 0, 0))
    return MajoranaSum.from_ladder_terms([([], operator.constant), *terms], modes=qubits or operator.norb)


def _ffsim_diagonal(operator: Any, qubits: int | None) -> Observable:
    same, opposite = operator.diag_coulomb_mats
    n = operator.norb
    two_body = np.zeros((3, n, n, n, n))
    p, q = np.indices((n, n))
    two_body[:, p, p, q, q] = same, opposite, same
    one_body = operator.one_body_tensor + np.diag(same.diagonal()) / 2
    if np.array_equal(same, opposite):
        return MolecularHamiltonian(one_body, two_body[0], operator.constant)
    return MolecularHamiltonian(np.stack([one_body] * 2), two_body, operator.constant)


def _sparse_pauli_op(operator: Any, qubits: int | None) -> Observable:
    from qiskit.quantum_info import SparsePauliOp

    if "qiskit.SparseObservable" in class_names(operator):
        operator = SparsePauliOp.from_sparse_observable(operator)
    operator = SparsePauliOp(operator)
    idle = ((0, 0), (0, max(0, (qubits or 0) - operator.num_qubits)))
    return PauliSum.from_bits(
        np.pad(operator.paulis.x, idle), np.pad(operator.paulis.z, idle), operator.coeffs.astype(complex)
    )


def _pennylane_paulis(operator: Any, qubits: int | None) -> Observable:
    sentence = operator.pauli_rep
    if sentence is None:
        raise FermiscopeError("the PennyLane operator is not a sum of Pauli words; use pennylane.pauli_decompose first")
    wires = list(operator.wires)
    # Its Bravyi-Kitaev mapping numbers some wires with floats.
    if not all(isinstance(wire, Real) and float(wire) >= 0 and float(wire).is_integer() for wire in wires):
        raise FermiscopeError(f"wires must be qubit numbers, not {wires[:4]}; use pennylane.map_wires first")
    terms = []
    for word, value in sentence.items():
        factors = [(int(wire), letter) for wire, letter in word.items()]
        terms.append((factors, complex(value)))
    return PauliSum.from_sparse_terms(terms, qubits=qubits or 1 + int(max(wires, default=0)))


def _pennylane_fermions(operator: Any, qubits: int | None) -> Observable:
    sentence = {operator: 1} if "pennylane.FermiWord" in class_names(operator) else operator
    terms = [
        ([(mode, int(sign == "+")) for (_, mode), sign in sorted(word.items())], complex(value))
        for word, value in sentence.items()
    ]
    return _interleaved(terms, qubits)


def _numbers(operator: Any) -> list[tuple[Any, complex]]:
    return [(term, complex(value)) for term, value in operator.terms.items()]


_CONVERTERS: dict[str, Callable[[Any, int | None], Observable]] = {
    "pyscf.SCF": lambda method, _: pyscf_objects.from_mean_field(method),
    "pyscf.CASBase": lambda method, _: pyscf_objects.from_active_space(method),
    "openfermion.InteractionOperator": _interaction_operator,
    "openfermion.DOCIHamiltonian": lambda op, qubits: _openfermion_paulis(op.qubit_operator, qubits or op.n_qubits),
    "openfermion.PolynomialTensor": _polynomial_tensor,
    "openfermion.DiagonalCoulombHamiltonian": _diagonal_coulomb,
    "openfermion.FermiHubbardModel": lambda model, qubits: _converted(model.hamiltonian(), qubits),
    "openfermion.MolecularData": _molecular_data,
    "openfermion.FermionOperator": lambda op, qubits: _interleaved(_numbers(op), qubits),
    "openfermion.MajoranaOperator": _openfermion_majoranas,
    "openfermion.QubitOperator": _openfermion_paulis,
    "openfermion.IsingOperator": _openfermion_paulis,
    "ffsim.MolecularHamiltonian": lambda op, _: MolecularHamiltonian(
        op.one_body_tensor, op.two_body_tensor, op.constant
    ),
    "ffsim.MolecularHamiltonianUnrestricted": lambda op, _: MolecularHamiltonian(
        op.one_body_tensors, op.two_body_tensors, op.constant
    ),
    "ffsim.MolecularHamiltonianSpinless": _ffsim_spinless,
    "ffsim.DoubleFactorizedHamiltonian": lambda op, qubits: _converted(op.to_molecular_hamiltonian(), qubits),
    "ffsim.SingleFactorizedHamiltonian": lambda op, qubits: _converted(op.to_molecular_hamiltonian(), qubits),
    "ffsim.DiagonalCoulombHamiltonian": _ffsim_diagonal,
    "ffsim.MolecularData": _ffsim_data,
    "ffsim.FermionOperator": _ffsim_operator,
    "qiskit.SparsePauliOp": _sparse_pauli_op,
    "qiskit.SparseObservable": _sparse_pauli_op,
    "qiskit.Pauli": _sparse_pauli_op,
    "qiskit_nature.SparseLabelOp": nature_objects.from_operator,
    "qiskit_nature.Hamiltonian": nature_objects.from_hamiltonian,
    "qiskit_nature.BaseProblem": nature_objects.from_problem,
    "pennylane.Operator": _pennylane_paulis,
    "pennylane.PauliSentence": _pennylane_paulis,
    "pennylane.PauliWord": _pennylane_paulis,
    "pennylane.FermiSentence": _pennylane_fermions,
    "pennylane.FermiWord": _pennylane_fermions,
}
_CURES = {
    "pyscf.MoleBase": "run a mean field on it, as in mol.RHF().run(), and pass that",
    "pyscf.StreamObject": "pass the mean-field, CASCI or CASSCF object that it was made from",
    "qiskit_nature.BaseDriver": "pass the problem that its run() returns",
    "numpy.ndarray": "for a matrix, use qiskit.quantum_info.SparsePauliOp.from_operator",
    "builtins.dict": "for Pauli labels, use PauliSum.from_terms(terms.items(), label_order=...)",
}
