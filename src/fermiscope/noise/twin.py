"""A Gaussian twin: the same gates with each interaction replaced by its mean field, which can be simulated at any size.

The twin of a unitary cluster Jastrow circuit is a Slater determinant that passes through nearly the same orbitals. Each
spin is a chain of n qubits whose state is a covariance matrix Γ of 2n Majorana operators. A Pauli fault changes the
signs of some of those, so the state stays Gaussian. Seen from the end of the circuit, each sign is a reflection of Γ.

A device makes a hop or an interaction from two CZ gates in turned bases. So its dephasing, which is along Z there, is
across Z for both qubits of a hop and for one qubit of an interaction, and post-selection notices it.
"""

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from scipy.linalg import block_diag

from fermiscope.base.arrays import Array, kernel
from fermiscope.circuits.flattening import steps_within
from fermiscope.circuits.orbital_walls import NEGLIGIBLE
from fermiscope.operators.molecular import Electrons
from fermiscope.states.gaussian import sample_backwards


class Twin(NamedTuple):
    """The twin of a circuit so far. A site is the place just after a two-qubit gate.

    Attributes:
        occupied: (2, n): the orbitals that the X gates at the start fill.
        rotation: (2, n, n): what the gates since then have done to one electron of each spin.
        sites: The two qubits of each, and then how many of them the device has in a turned basis.
        rotations: At each site, as `rotation`.
    """

    occupied: Array
    rotation: Array
    sites: tuple[tuple[int, ...], ...] = ()
    rotations: tuple[Array, ...] = ()

    @classmethod
    def of(cls, circuit: QuantumCircuit, n: int) -> "Twin | None":
        """For a circuit under Jordan-Wigner with the spins blocked. None if it has no twin."""
        if circuit.num_qubits != 2 * n:
            return None
        return cls(np.zeros((2, n), bool), np.tile(np.eye(n, dtype=complex), (2, 1, 1))).followed_by(circuit)

    @property
    def electrons(self) -> Electrons:
        alpha, beta = self.occupied.sum(axis=1).tolist()
        return alpha, beta

    def followed_by(self, circuit: QuantumCircuit) -> "Twin | None":
        """None unless the gates are X gates on untouched qubits, phases, hops between neighbours and interactions."""
        n = self.occupied.shape[1]
        occupied = self.occupied.copy()
        rotation = self.rotation.copy()
        sites = list(self.sites)
        rotations = list(self.rotations)
        for step in steps_within(
            circuit, lambda step: len(step.qubits) > 2 or not hasattr(step.operation, "__array__")
        ):
            if step.name == "barrier":
                continue
            qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            modes = [divmod(qubit, n) for qubit in qubits]
            if step.name == "x" and not any(qubits[0] in site[:2] for site in sites):
                occupied[modes[0]] ^= True
                continue
            if not isinstance(step.operation, Gate) or len(qubits) > 2 or not hasattr(step.operation, "__array__"):
                return None
            matrix = step.operation.to_matrix()
            if not _turned(rotation, occupied, modes, matrix):
                return None
            if len(qubits) == 2:
                is_a_hop = abs(matrix[1, 2]) > NEGLIGIBLE
                sites.append((*qubits, 1 + int(is_a_hop)))
                rotations.append(rotation.copy())
        return Twin(occupied, rotation, tuple(sites), tuple(rotations))

    def pair_occupations(self) -> Array:
        """(2n, 2n): the mean product of each two occupations without noise, by Wick's theorem."""
        densities = self.rotation * self.occupied[:, None] @ self.rotation.conj().mT
        occupations = densities.diagonal(axis1=1, axis2=2).real.ravel()
        exchange = block_diag(*np.abs(densities) ** 2)
        return np.asarray(np.outer(occupations, occupations) - exchange + np.diag(occupations))

    def sample(self, passes: Array, faults: Array, shots: int, rng: np.random.Generator) -> Array:
        """(shots, 1) packed outcomes.

        Args:
            passes: (passes, 3): the first site, the number of sites, and the step of 1 or −1 between them. A piece
                that is folded is passed forwards, backwards and forwards.
            faults: (passes, 16): how many faults of each two-qubit Pauli operator a pass has, on average.
            shots: How many.
            rng: Draws the faults and the outcomes.
        """
        n = self.occupied.shape[1]
        at_the_end = _of_majoranas(self.rotation)
        at_the_start = np.array([np.kron(np.diag(1.0 - 2 * filled), [[0, 1], [-1, 0]]) for filled in self.occupied])
        covariances = at_the_end @ at_the_start @ at_the_end.mT
        mirrors = _of_majoranas(np.reshape(self.rotations, (-1, 2, n, n))) @ at_the_end.mT
        by_spin = np.zeros((2, shots, 1), np.uint64)
        _sample(
            covariances,
            mirrors,
            np.reshape(self.sites, (-1, 3)).astype(np.int64),
            passes,
            faults.cumsum(axis=1),
            by_spin,
            rng,
        )
        return np.asarray(by_spin[0] | by_spin[1] << np.uint64(n))


def _turned(rotation: Array, occupied: Array, modes: list[tuple[int, int]], matrix: Array) -> bool:
    """Apply the twin of a gate on these (spin, orbital) modes to the rotation, in place. False if it has none."""
    electrons = np.array([0, 1, 1, 2])[: len(matrix)]
    if np.abs(matrix[electrons[:, None] != electrons]).max() > NEGLIGIBLE:
        return False
    one_electron = matrix[electrons == 1][:, electrons == 1] / matrix[0, 0]
    if len(modes) == 2:
        (first_spin, first), (second_spin, second) = modes
        are_neighbours = first_spin == second_spin and abs(first - second) == 1
        if abs(one_electron[0, 1]) > NEGLIGIBLE and not are_neighbours:
            return False
        # Each electron feels the phase of the pair in proportion to how full the other's orbital is.
        interaction = np.angle(matrix[3, 3] / matrix[0, 0] / np.linalg.det(one_electron))
        fillings = np.array([np.abs(rotation[mode]) ** 2 @ occupied[mode[0]] for mode in modes])
        one_electron = one_electron * np.exp(1j * interaction * fillings[::-1])
    spins, orbitals = np.transpose(modes)
    rotation[spins, orbitals] = one_electron @ rotation[spins, orbitals]
    return True


def _of_majoranas(rotations: Array) -> Array:
    """(..., 2n, 2n) orthogonal matrices, from (..., n, n) unitary ones."""
    return np.asarray(np.kron(rotations.real, np.eye(2)) + np.kron(rotations.imag, [[0, 1], [-1, 0]]))


@kernel
def _sample(
    covariances: Array,
    mirrors: Array,
    sites: Array,
    passes: Array,
    cumulative: Array,
    by_spin: Array,
    rng: np.random.Generator,
) -> None:
    """Row a of mirrors[site, spin] is Majorana a at that site, in terms of those at the end."""
    size = covariances.shape[1]
    state = np.empty_like(covariances)
    backwards = np.empty((size, size))
    work = np.empty(size)
    for shot in range(by_spin.shape[1]):
        for spin in range(2):
            for a in range(size):
                for b in range(size):
                    state[spin, a, b] = covariances[spin, a, b]
        for number in range(len(passes)):
            first, count, direction = passes[number]
            total = cumulative[number, 15]
            if total == 0:
                continue
            place = rng.standard_exponential() * count / total
            while place < count:
                site = first + direction * int(place)
                fault = np.searchsorted(cumulative[number], rng.random() * total, side="right")
                for side in range(2):
                    spin, orbital = divmod(sites[site, side], size // 2)
                    pauli = fault >> 2 * side & 3
                    if pauli and side < sites[site, 2]:
                        pauli = pauli % 3 + 1  # Z becomes X, X becomes Y, and Y becomes Z
                    _apply_pauli(state[spin], mirrors[site, spin], orbital, pauli, work)
                place += rng.standard_exponential() * count / total
        for spin in range(2):
            for a in range(size):
                for b in range(size):
                    backwards[a, b] = state[spin, size - 1 - b, size - 1 - a]
            sample_backwards(backwards, by_spin[spin, shot : shot + 1], rng)


@kernel
def _apply_pauli(covariance: Array, mirrors: Array, qubit: int, pauli: int, work: Array) -> None:
    """Z changes the signs of its qubit's two Majoranas. X and Y change those of one of them and of all later ones.

    Changing every sign does nothing, so for X and Y it is the same to change the other one and all the earlier ones.
    """
    own = 2 * qubit
    if pauli == 3:
        _reflect(covariance, mirrors[own], work)
        _reflect(covariance, mirrors[own + 1], work)
    elif pauli and 2 * own < len(mirrors):
        _reflect(covariance, mirrors[own + (pauli == 2)], work)
        for earlier in range(own):
            _reflect(covariance, mirrors[earlier], work)
    elif pauli:
        _reflect(covariance, mirrors[own + (pauli == 1)], work)
        for later in range(own + 2, len(mirrors)):
            _reflect(covariance, mirrors[later], work)


@kernel
def _reflect(covariance: Array, mirror: Array, work: Array) -> None:
    """Γ becomes (1 − 2 r rᵀ) Γ (1 − 2 r rᵀ) for the unit vector r, which is Γ + 2 r uᵀ − 2 u rᵀ with u = Γ r."""
    size = len(mirror)
    for b in range(size):
        work[b] = 0.0
    for a in range(size):
        for b in range(size):
            work[b] -= 2 * mirror[a] * covariance[a, b]
    for a in range(size):
        for b in range(size):
            covariance[a, b] += mirror[a] * work[b] - work[a] * mirror[b]
