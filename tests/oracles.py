"""Independent answers, from OpenFermion's sparse matrices and Qiskit's state vectors."""

from functools import cache, reduce
from itertools import product

import numpy as np
import openfermion
import pytest
import scipy.sparse
from qiskit.quantum_info import SparsePauliOp, Statevector

import fermiscope as fs
from fermiscope.plans.counts import Batch
from fermiscope.workflows.comparing import plan_cost
from fermiscope.workflows.inputs import resolve_state

ENCODINGS = ("jordan-wigner", "parity", "bravyi-kitaev")
# So many shots that counts in proportion to the exact chances give the exact mean to 1e-9.
EXACT_SHOTS = 10**13


@cache
def lowering(modes):
    """Each a_p on occupation states, with bit p of the index for mode p."""
    reverse = [int(format(i, f"0{modes}b")[::-1], 2) for i in range(2**modes)]
    operators = (openfermion.get_sparse_operator(openfermion.FermionOperator(str(p)), modes) for p in range(modes))
    return [scipy.sparse.csr_array(operator)[reverse][:, reverse] for operator in operators]


def majoranas(modes):
    return [gamma for a in lowering(modes) for gamma in (a + a.T, 1j * (a.T - a))]


def majorana_matrix(operator):
    gammas, total = majoranas(operator.modes), operator.constant * scipy.sparse.eye_array(2**operator.modes)
    for row, coefficient in zip(operator.indices, operator.coefficients, strict=True):
        factors = [gammas[i] for i in row if i >= 0]
        total = total + coefficient * (-1j) ** (len(factors) // 2) * reduce(lambda a, b: a @ b, factors)
    return total.toarray()


def mode_of(orbitals, spin_order):
    return (lambda spin, p: spin * orbitals + p) if spin_order == "blocked" else (lambda spin, p: 2 * p + spin)


def molecular_matrix(hamiltonian, spin_order="blocked"):
    n, mode, a = hamiltonian.orbitals, mode_of(hamiltonian.orbitals, spin_order), lowering(2 * hamiltonian.orbitals)
    h, (alpha, mixed, beta) = hamiltonian.spin_blocks()
    g = {(0, 0): alpha, (0, 1): mixed, (1, 0): mixed.transpose(2, 3, 0, 1), (1, 1): beta}
    total = hamiltonian.constant * scipy.sparse.eye_array(4**n, format="csr")
    for s, p, q in product(range(2), range(n), range(n)):
        inner = h[s][p, q] * scipy.sparse.eye_array(4**n, format="csr")
        for t, u, v in product(range(2), range(n), range(n)):
            inner = inner + g[s, t][p, q, u, v] / 2 * _hop(2 * n, mode(t, u), mode(t, v))
        total = total + a[mode(s, p)].T @ inner @ a[mode(s, q)]
    return total.toarray()


@cache
def _hop(modes, p, q):
    return lowering(modes)[p].T @ lowering(modes)[q]


def encoded(vector, encoding):
    """From occupations to qubits, by the definition in the conventions."""
    modes, result = len(vector).bit_length() - 1, np.zeros_like(vector)
    first = {"jordan-wigner": lambda j: j, "parity": lambda j: 0, "bravyi-kitaev": lambda j: j & (j + 1)}[encoding]
    for index in range(len(vector)):
        bits = [index >> j & 1 for j in range(modes)]
        result[sum(sum(bits[first(j) : j + 1]) % 2 << j for j in range(modes))] = vector[index]
    return result


def interaction_operator(hamiltonian, spin_order="blocked"):
    """As OpenFermion's fermionic operator."""
    n, mode = hamiltonian.orbitals, mode_of(hamiltonian.orbitals, spin_order)
    h, (alpha, mixed, beta) = hamiltonian.spin_blocks()
    g = {(0, 0): alpha, (0, 1): mixed, (1, 0): mixed.transpose(2, 3, 0, 1), (1, 1): beta}
    one, two = np.zeros((2 * n,) * 2), np.zeros((2 * n,) * 4)
    for s, t in g:
        first, second = mode(s, np.arange(n)), mode(t, np.arange(n))
        one[np.ix_(first, first)] = h[s]
        two[np.ix_(first, second, second, first)] = g[s, t].transpose(0, 2, 3, 1) / 2
    return openfermion.get_fermion_operator(openfermion.InteractionOperator(hamiltonian.constant, one, two))


def qiskit_operator(operator):
    """A PauliSum as a SparsePauliOp."""
    terms = [(label[::-1], coefficient) for label, coefficient in operator.terms()]
    return SparsePauliOp.from_list([*terms, ("I" * operator.qubits, operator.constant)])


def random_state(modes, rng, electrons=None, spin_order="blocked"):
    vector = rng.normal(size=2**modes) + 1j * rng.normal(size=2**modes)
    if electrons is not None:
        vector *= in_sector(modes, electrons, spin_order)
    return vector / np.linalg.norm(vector)


def in_sector(modes, electrons, spin_order="blocked"):
    mode, index = mode_of(modes // 2, spin_order), np.arange(2**modes)
    counts = [sum(index >> mode(spin, p) & 1 for p in range(modes // 2)) for spin in (0, 1)]
    return (counts[0] == electrons[0]) & (counts[1] == electrons[1])


def random_hamiltonian(orbitals, electrons, rng, *, restricted=True, real=True):
    def draw(*shape):
        return rng.normal(size=shape) + (0 if real else 1j * rng.normal(size=shape))

    h, g = draw(2, orbitals, orbitals), draw(3, *[orbitals] * 4) / 4
    h, g = h + h.swapaxes(1, 2).conj(), g + g.transpose(0, 2, 1, 4, 3).conj()
    g = g + g.swapaxes(1, 2) if real else g
    g[::2] += g[::2].transpose(0, 3, 4, 1, 2)
    return fs.MolecularHamiltonian(*((h[0], g[0]) if restricted else (h, g)), 0.7, electrons)


def exact_rdm(vector, order):
    modes, lowered = len(vector).bit_length() - 1, [vector]
    for _ in range(order):
        lowered = [a @ part for part in lowered for a in lowering(modes)]
    return (np.conj(lowered) @ np.transpose(lowered)).reshape((modes,) * 2 * order)


def circuit_chances(plan, vector):
    """For each of the plan's settings, Qiskit's outcome probabilities on this state of the qubits."""
    state = Statevector(np.pad(vector, (0, 2**plan.settings.width - len(vector))))
    circuits = [circuit for _, circuit, _ in fs.iter_circuits(plan)][: len(plan.settings)]
    return [state.evolve(circuit.remove_final_measurements(inplace=False)).probabilities() for circuit in circuits]


def calibration_chances(plan):
    """Qiskit's outcome probabilities for the circuits that calibrate the readout."""
    circuits = [circuit for _, circuit, _ in fs.iter_circuits(plan)][plan.design.calibrations]
    return [Statevector(circuit.remove_final_measurements(inplace=False)).probabilities() for circuit in circuits]


def counts_from(plan, tallies, name="test"):
    rows = [(c, np.flatnonzero(row).astype(np.uint64)[:, None], row[row > 0]) for c, row in enumerate(tallies)]
    return fs.Counts(plan.fingerprint, plan.settings.width, (Batch.from_circuits(name, rows),))


def exact_counts(plan, vector):
    return counts_from(plan, [np.rint(EXACT_SHOTS * chances).astype(int) for chances in circuit_chances(plan, vector)])


def sampled_counts(plan, chances, rng, name="test"):
    shots = plan.circuit_shots
    return counts_from(plan, [rng.multinomial(n, p / p.sum()) for n, p in zip(shots, chances, strict=True)], name)


def assert_standard_normal(scores):
    """The mean and the mean square, each within four of its own standard errors."""
    scores = np.ravel(scores)
    assert abs(scores.mean()) < 4 / np.sqrt(len(scores))
    assert abs(np.mean(scores**2) - 1) < 4 * np.sqrt(2 / len(scores))


def assert_neighbours_only(circuit, positions=None):
    for step in circuit.data:
        if len(step.qubits) > 1:
            a, b = (circuit.find_bit(qubit).index for qubit in step.qubits)
            assert (abs(a - b) if positions is None else np.abs(np.subtract(positions[a], positions[b])).sum()) == 1


def check_exact(plan, matrix, vector):
    """Also checks the variance that `compare` would report, and that every gate is between neighbours."""
    on_qubits = encoded(vector, plan.register.encoding)
    chances = circuit_chances(plan, on_qubits)
    counts = counts_from(
        plan, [np.rint(1e7 * n * p).astype(int) for n, p in zip(plan.setting_shots, chances, strict=True)]
    )
    result = fs.estimate(plan, counts)
    assert result.value == pytest.approx(np.vdot(vector, matrix @ vector).real, abs=1e-6)
    state = resolve_state(on_qubits, plan.problem).state
    assert plan_cost(plan, state) == (pytest.approx(result.cost, rel=1e-5, abs=1e-9), "exact")
    assert plan.bias_bound < 1e-6
    for _, circuit, _ in fs.iter_circuits(plan):
        assert_neighbours_only(circuit)
