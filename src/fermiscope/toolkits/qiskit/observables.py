"""The observables of a PUB, sorted into groups that one plan each can measure.

Qiskit gives an observable a letter for every qubit of the circuit, which after transpiling is the whole chip. A
group's operators are back on the circuit's own qubits, in their first order, where a molecule can be recognised.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from fermiscope.base import limits
from fermiscope.base.arrays import unpack
from fermiscope.base.errors import FermiscopeError
from fermiscope.execution.preparation import touched_qubits
from fermiscope.operators.encodings import EncodingName, SpinOrder
from fermiscope.operators.molecular import Electrons
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.recognition import fitted_molecule, recognized_register
from fermiscope.operators.register import Register

# An observable as Qiskit spells it, in a form that can be hashed. Labels may hold projectors, such as 0 and +.
Terms = tuple[tuple[str, float], ...]

_PROJECTORS = "01+-rl"
# Each projector doubles a label's Pauli terms. A million of them take seconds to group.
_MOST_EXPANDED_TERMS = 2**20
_GROUPINGS_KEPT = 64


class Hints(NamedTuple):
    """The options that say what the observables stand for.

    Attributes:
        counts_qubits: Some option refers to qubits by number, so idle ones must keep their places.
    """

    encoding: EncodingName | None
    spin_order: SpinOrder | None
    electrons: Electrons | None
    counts_qubits: bool


class Wires(NamedTuple):
    """A circuit's qubits in their order before transpiling, and then any that transpiling added.

    Attributes:
        declared: Those that the user made, but for ancillas.
        active: Those of them that a gate acts on.
    """

    order: tuple[int, ...]
    declared: frozenset[int]
    active: frozenset[int]

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> "Wires":
        if circuit.layout is None:
            ancillas = set(circuit.ancillas)
            own = [index for index, qubit in enumerate(circuit.qubits) if qubit not in ancillas]
        else:
            own = circuit.layout.final_index_layout()
        order = tuple(dict.fromkeys([*own, *range(circuit.num_qubits)]))
        touched = {circuit.find_bit(qubit).index for qubit in touched_qubits(circuit)}
        return cls(order, frozenset(own), frozenset(touched.intersection(own)))

    def listed(self, chosen: frozenset[int]) -> tuple[int, ...]:
        return tuple(qubit for qubit in self.order if qubit in chosen)


@dataclass(frozen=True, eq=False)
class Group:
    """Observables that share their shots. The longest comes first, and guides the plan.

    Attributes:
        members: Their places among those that were sorted.
        qubits: The circuit's qubit for each of the operators'.
        register: How the qubits hold fermions, if the first operator is a molecule.
        electrons: The user's counts, if they are sure to be meant for that register.
    """

    members: tuple[int, ...]
    operators: tuple[PauliSum, ...]
    qubits: tuple[int, ...]
    register: Register | None = None
    electrons: Electrons | None = None

    @cached_property
    def content(self) -> str:
        """A hash of the operators, wherever they were laid out."""
        digest = hashlib.sha256()
        for operator in self.operators:
            digest.update(f"{operator!r} {operator.constant!r}".encode())
            for array in (operator.x, operator.z, operator.coefficients):
                digest.update(array.tobytes())
        return digest.hexdigest()


def terms_of(observable: Mapping[str, float]) -> Terms:
    return tuple(sorted(observable.items()))


@lru_cache(maxsize=_GROUPINGS_KEPT)
def grouped(observables: tuple[Terms, ...], wires: Wires, hints: Hints) -> tuple[dict[int, float], list[Group]]:
    """The values of the constant observables by their places, and the groups of the others."""
    operators = [_pauli_sum(terms) for terms in observables]
    constants = {place: operator.constant for place, operator in enumerate(operators) if not len(operator)}
    longest_first = sorted(range(len(operators)), key=lambda place: -len(operators[place]))
    waiting = {place: operators[place] for place in longest_first if place not in constants}
    groups = []
    while waiting:
        group = _of_a_molecule(waiting, wires, hints) or _of_any_sums(waiting, wires, hints)
        groups.append(group)
        for place in group.members:
            del waiting[place]
    return constants, groups


def _of_a_molecule(candidates: dict[int, PauliSum], wires: Wires, hints: Hints) -> Group | None:
    """The first, with those that are molecular in the same way. Any other would cost it its cheap circuits."""
    first = next(iter(candidates.values()))
    kept = _support(first) | wires.declared if hints.counts_qubits else _support(first)
    qubits = wires.listed(kept)
    molecule = _on(first, qubits)
    register = recognized_register(molecule, hints.encoding, hints.spin_order)
    if register is None:
        return None
    # A short operator fits several registers, with and without the two-qubit reduction. Selecting shots by the
    # counts in the wrong one would change its value.
    is_sure = hints.encoding in (None, "jordan-wigner") or recognized_register(molecule) is not None
    electrons = hints.electrons if is_sure else None
    if electrons is not None and not register.holds(electrons):
        register = recognized_register(molecule, hints.encoding, hints.spin_order, electrons)
        if register is None:
            raise FermiscopeError(f"the molecule's {len(qubits)} qubits have no states with the electrons {electrons}")
    within = {place: _on(operator, qubits) for place, operator in candidates.items() if _support(operator) <= kept}
    members = {place: operator for place, operator in within.items() if fitted_molecule(operator, register)}
    return Group(tuple(members), tuple(members.values()), qubits, register, electrons)


def _of_any_sums(candidates: dict[int, PauliSum], wires: Wires, hints: Hints) -> Group:
    """Active qubits stay even if nothing reads them, since without them the state would be a mixture."""
    own = wires.declared if hints.counts_qubits else wires.active
    qubits = wires.listed(own.union(*map(_support, candidates.values())))
    return Group(tuple(candidates), tuple(_on(operator, qubits) for operator in candidates.values()), qubits)


def _pauli_sum(terms: Terms) -> PauliSum:
    expanded = sum(2 ** sum(map(label.count, _PROJECTORS)) - 1 for label, _ in terms)
    limits.require_within("Pauli terms from projectors", expanded, _MOST_EXPANDED_TERMS, "use a sampler for those")
    operator = SparsePauliOp.from_sparse_observable(SparseObservable.from_list(terms))
    return PauliSum.from_bits(operator.paulis.x, operator.paulis.z, operator.coeffs)


def _support(operator: PauliSum) -> frozenset[int]:
    used = np.bitwise_or.reduce(operator.x | operator.z, keepdims=True)
    return frozenset(np.flatnonzero(unpack(used, operator.qubits)).tolist())


def _on(operator: PauliSum, qubits: tuple[int, ...]) -> PauliSum:
    """On these of its qubits, in this order."""
    x, z = (np.pad(unpack(part, operator.qubits)[:, qubits], [(0, 1), (0, 0)]) for part in (operator.x, operator.z))
    return PauliSum.from_bits(x, z, np.append(operator.coefficients, operator.constant))
