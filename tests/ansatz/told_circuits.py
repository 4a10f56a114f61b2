"""A small molecule, circuits of several kinds for it, and one measurement with a plan that is told the circuit."""

from functools import cache

import ffsim
import numpy as np
from chip_oracles import ExactChipSampler, hidden_noise, ladder
from oracles import qiskit_operator
from pyscf import gto, scf
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import Statevector

import fermiscope as fs

MEAN_FIELD = scf.ROHF(gto.M(atom="H 0 0 0; H 0 0 0.9; H 0 0.3 2", spin=1, verbose=0)).run()
H3 = fs.as_observable(MEAN_FIELD)
CHIP = ladder(3)
SHOTS = 10**9


def lucj(seed=0, strength=0.3):
    """Two alpha electrons and a beta one, in a complex state near the determinant."""
    rng = np.random.default_rng(seed)
    pairs = {"interaction_pairs": ([(0, 1), (1, 2)], [(0, 0), (1, 1), (2, 2)], [(0, 1), (1, 2)])}
    operator = ffsim.random.random_ucj_op_spin_unbalanced(3, **pairs, seed=rng)
    weak = ffsim.UCJOpSpinUnbalanced(strength / np.pi * operator.diag_coulomb_mats, operator.orbital_rotations)
    circuit = QuantumCircuit(6)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(3, (2, 1)), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinUnbalancedJW(weak), circuit.qubits)
    return ffsim.qiskit.PRE_INIT.run(circuit)


def hardware_efficient():
    """It conserves nothing."""
    circuit = real_amplitudes(6, reps=2, entanglement="linear")
    circuit.x([0, 1, 3])
    return circuit.assign_parameters(np.random.default_rng(0).normal(0, 0.2, circuit.num_parameters))


def ideal(circuit, operator=None):
    operator = qiskit_operator(H3.to_pauli()) if operator is None else operator
    return Statevector(circuit).expectation_value(operator).real


@cache
def lucj_plan():
    return fs.plan(H3, device=CHIP, ansatz=lucj(), shots=SHOTS, effort=0.3)


def noisy(backend=CHIP, drift=1.3, **options):
    return ExactChipSampler(backend, hidden_noise(backend, drift), **options)


def measured(plan, circuit, sampler, **options):
    return fs.estimate(plan, fs.collect(plan, circuit, sampler=sampler, **sampler.limits, **options))
