"""Other libraries' operators as fermiscope's. They are recognised by class name, so none is imported for it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fermiscope.base.errors import FermiscopeError
from fermiscope.base.foreign import ForeignOperator, class_names
from fermiscope.formats import pyscf_objects
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.spin_orbitals import from_antisymmetrized
from fermiscope.plans.targets import Observable

ObservableLike = Observable | ForeignOperator


def as_observable(operator: ObservableLike, *, qubits: int | None = None) -> Observable:
    """Convert from PySCF, OpenFermion, ffsim, Qiskit or PennyLane, keeping every term.

    Args:
        operator: One of the objects that docs/inputs.md lists, or one of fermiscope's own.
        qubits: The number of qubits or modes, for operators that do not list their idle ones.

    Returns:
        A `MolecularHamiltonian` if the object holds integrals, else a `MajoranaSum` or a `PauliSum`.
    """
    if isinstance(operator, Observable):
        return operator
    names = class_names(operator)
    for name, convert in _CONVERTERS.items():
        if name in names:
            try:
                return convert(operator, qubits)
            except TypeError as error:
                raise FermiscopeError(f"the {name} must have plain numbers as coefficients ({error})") from error
    raise FermiscopeError(f"a {type(operator).__name__} is not an operator that fermiscope knows; see docs/inputs.md")


def _ladder_terms(tensor: Any, actions: tuple[int, ...]) -> list[tuple[list[tuple[int, int]], complex]]:
    return [(list(zip(modes, actions, strict=True)), tensor[tuple(modes)]) for modes in np.argwhere(tensor).tolist()]


def _interaction_operator(operator: Any, qubits: int | None) -> Observable:
    pairs = operator.two_body_tensor - operator.two_body_tensor.swapaxes(0, 1)
    antisymmetrized = (pairs - pairs.swapaxes(2, 3)).transpose(0, 3, 1, 2)
    found = None
    if qubits in (None, operator.n_qubits):
        found = from_antisymmetrized(operator.constant, operator.one_body_tensor, antisymmetrized, "interleaved")
    return found or _polynomial_tensor(operator, qubits)


def _polynomial_tensor(operator: Any, qubits: int | None) -> Observable:
    terms = [term for key, tensor in operator.n_body_tensors.items() if key for term in _ladder_terms(tensor, key)]
    return MajoranaSum.from_ladder_terms([([], operator.constant), *terms], modes=qubits or operator.n_qubits)


def _molecular_data(molecule: Any, qubits: int | None) -> Observable:
    two_body = molecule.two_body_integrals.transpose(0, 3, 1, 2)
    electrons = molecule.get_n_alpha_electrons(), molecule.get_n_beta_electrons()
    return MolecularHamiltonian(
        molecule.one_body_integrals, two_body, molecule.nuclear_repulsion, electrons, "interleaved"
    )


def _ffsim_operator(operator: Any, qubits: int | None) -> Observable:
    orbitals = max(1 + max((orbital for term in operator for _, _, orbital in term), default=0), (qubits or 0) // 2)
    terms = [
        ([(p + orbitals * spin, int(creates)) for creates, spin, p in term], value) for term, value in operator.items()
    ]
    return MajoranaSum.from_ladder_terms(terms, modes=2 * orbitals)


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
    found = MolecularHamiltonian(np.stack([one_body] * 2), two_body, operator.constant)
    return replace(found, one_body=one_body, two_body=two_body[0]) if np.array_equal(same, opposite) else found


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
    if not all(isinstance(wire, int | np.integer) and wire >= 0 for wire in wires):
        raise FermiscopeError(f"wires must be qubit numbers, not {wires[:4]}; use pennylane.map_wires first")
    terms = [(list(word.items()), complex(value)) for word, value in sentence.items()]
    return PauliSum.from_sparse_terms(terms, qubits=qubits or 1 + int(max(wires, default=0)))


def _pennylane_fermions(operator: Any, qubits: int | None) -> Observable:
    sentence = {operator: 1} if "pennylane.FermiWord" in class_names(operator) else operator
    terms = [
        ([(mode, int(sign == "+")) for (_, mode), sign in sorted(word.items())], complex(value))
        for word, value in sentence.items()
    ]
    return MajoranaSum.from_ladder_terms(terms, modes=qubits)


def _numbers(operator: Any) -> list[tuple[Any, complex]]:
    return [(term, complex(value)) for term, value in operator.terms.items()]


_CONVERTERS: dict[str, Callable[[Any, int | None], Observable]] = {
    "pyscf.SCF": lambda method, _: pyscf_objects.from_mean_field(method),
    "pyscf.CASBase": lambda method, _: pyscf_objects.from_active_space(method),
    "openfermion.InteractionOperator": _interaction_operator,
    "openfermion.QuadraticHamiltonian": _polynomial_tensor,
    "openfermion.MolecularData": _molecular_data,
    "openfermion.FermionOperator": lambda op, qubits: MajoranaSum.from_ladder_terms(_numbers(op), modes=qubits),
    "openfermion.MajoranaOperator": lambda op, qubits: MajoranaSum.from_terms(_numbers(op), modes=qubits),
    "openfermion.QubitOperator": lambda op, qubits: PauliSum.from_sparse_terms(_numbers(op), qubits=qubits),
    "ffsim.MolecularHamiltonian": lambda op, _: MolecularHamiltonian(
        op.one_body_tensor, op.two_body_tensor, op.constant
    ),
    "ffsim.MolecularHamiltonianUnrestricted": lambda op, _: MolecularHamiltonian(
        op.one_body_tensors, op.two_body_tensors, op.constant
    ),
    "ffsim.MolecularHamiltonianSpinless": _ffsim_spinless,
    "ffsim.DoubleFactorizedHamiltonian": lambda op, _: as_observable(op.to_molecular_hamiltonian()),
    "ffsim.SingleFactorizedHamiltonian": lambda op, _: as_observable(op.to_molecular_hamiltonian()),
    "ffsim.DiagonalCoulombHamiltonian": _ffsim_diagonal,
    "ffsim.MolecularData": lambda data, _: replace(as_observable(data.hamiltonian), electrons=data.nelec),
    "ffsim.FermionOperator": _ffsim_operator,
    "qiskit.SparsePauliOp": _sparse_pauli_op,
    "qiskit.SparseObservable": _sparse_pauli_op,
    "qiskit.Pauli": _sparse_pauli_op,
    "pennylane.Operator": _pennylane_paulis,
    "pennylane.PauliSentence": _pennylane_paulis,
    "pennylane.PauliWord": _pennylane_paulis,
    "pennylane.FermiSentence": _pennylane_fermions,
    "pennylane.FermiWord": _pennylane_fermions,
}
