"""Qiskit's own algorithms, unchanged, on `Estimator`; and `Estimator` on noisy backends."""

import numpy as np
import pytest
from pyscf import fci, gto, scf
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_algorithms import VQE
from qiskit_algorithms.gradients import ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import COBYLA, NFT
from qiskit_nature.second_q.algorithms import GroundStateEigensolver
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock
from qiskit_nature.second_q.drivers import PySCFDriver
from qiskit_nature.second_q.mappers import JordanWignerMapper, ParityMapper

import fermiscope as fs

H2 = "H 0 0 0; H 0 0 1.2"
ISING = SparsePauliOp(["ZZ", "XI", "IX"], [-1.0, -0.6, -0.6])


@pytest.fixture(scope="module")
def problem():
    return PySCFDriver(atom=H2).run()


@pytest.fixture(scope="module")
def hamiltonian(problem):
    return JordanWignerMapper().map(problem.hamiltonian.second_q_op())


def test_vqe():
    vqe = VQE(fs.Estimator(seed=1, precision=0.003), real_amplitudes(2, reps=1), NFT(maxiter=24), initial_point=[1] * 4)
    result = vqe.compute_minimum_eigenvalue(ISING, {"field": SparsePauliOp("XI"), "nothing": 0})
    energies, states = np.linalg.eigh(ISING.to_matrix())
    assert result.eigenvalue == pytest.approx(energies[0], abs=0.015)
    field = Statevector(states[:, 0].copy()).expectation_value(SparsePauliOp("XI")).real
    assert result.aux_operators_evaluated["field"][0] == pytest.approx(field, abs=0.06)


@pytest.mark.parametrize("mapper", [JordanWignerMapper(), ParityMapper((1, 1))], ids=["jordan-wigner", "reduced"])
def test_ground_state_eigensolver(mapper, problem):
    ansatz = UCCSD(2, (1, 1), mapper, initial_state=HartreeFock(2, (1, 1), mapper))
    vqe = VQE(fs.Estimator(seed=1, precision=5e-4, effort=0.1), ansatz, COBYLA(25, rhobeg=0.2), initial_point=[0] * 3)
    result = GroundStateEigensolver(mapper, vqe).solve(problem)
    exact, _ = fci.FCI(scf.RHF(gto.M(atom=H2, verbose=0)).run()).kernel()
    assert result.total_energies[0] == pytest.approx(exact, abs=3e-3)  # Hartree-Fock is 52 mHa above
    assert result.num_particles[0] == pytest.approx(2, abs=2e-3)
    assert result.total_angular_momentum[0] == pytest.approx(0, abs=0.02)


def test_parameter_shift_gradients(hamiltonian, rng):
    ansatz = efficient_su2(4, su2_gates=["ry"], reps=1)
    arguments = ([ansatz], [hamiltonian], [rng.uniform(0, 6, 8)])
    [exact] = ParamShiftEstimatorGradient(StatevectorEstimator()).run(*arguments).result().gradients
    gradient = ParamShiftEstimatorGradient(fs.Estimator(seed=1, effort=0.1), precision=1e-3)
    [measured] = gradient.run(*arguments).result().gradients
    assert np.abs(measured - exact).max() < 4 * 1e-3 / np.sqrt(2) < np.abs(exact).max() / 10


def paired(angle=-0.5):
    circuit = QuantumCircuit(4)
    circuit.ry(angle, 1)
    circuit.cx(1, 0)
    circuit.cx(1, 2)
    circuit.cx(2, 3)
    circuit.x([0, 2])
    return circuit


def noisy_aer():
    noise = NoiseModel(basis_gates=["cx", "rz", "sx", "x"])
    noise.add_all_qubit_quantum_error(depolarizing_error(0.002, 2), "cx")
    noise.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.04, 0.96]]))
    return AerSimulator(noise_model=noise)


def test_a_noisy_backend_is_planned_for(hamiltonian):
    backend = noisy_aer()
    exact = Statevector(paired()).expectation_value(hamiltonian).real
    pub = (transpile(paired(), backend), hamiltonian)
    [ours] = fs.Estimator(backend=backend, seed=1, effort=0.2).run([pub], precision=5e-3).result()
    [plain] = fs.Estimator(backend=backend, seed=1, effort=0.2, mitigate=False).run([pub], precision=5e-3).result()
    [qiskits] = BackendEstimatorV2(backend=backend, options={"seed_simulator": 1}).run([pub]).result()
    assert abs(ours.data.evs - exact) < 3 * ours.data.stds <= 3 * 5e-3
    assert ours.data.systematic_errors > 0 == plain.data.systematic_errors
    assert min(abs(plain.data.evs - exact), abs(qiskits.data.evs - exact)) > 0.03


@pytest.mark.filterwarnings("ignore:on this device the strategy")
def test_shots_are_selected_only_on_electron_counts_that_the_circuit_is_sure_to_have(hamiltonian):
    leaking = paired()
    leaking.ry(0.5, 3)
    estimator = fs.Estimator(device=fs.Device(0, 0.02, 0.04), seed=1, effort=0.2)
    observables = [hamiltonian, SparsePauliOp("ZIII")]
    for circuit in (paired(), leaking):
        [result] = estimator.run([(circuit, observables)], precision=3e-3).result()
        exact = [Statevector(circuit).expectation_value(observable).real for observable in observables]
        assert np.all(np.abs(result.data.evs - exact) < 4 * result.data.stds)


def test_the_precision_is_reached_where_the_calibration_gives_the_error():
    circuit = QuantumCircuit(5)
    circuit.x(range(5))
    estimator = fs.Estimator(device=fs.Device(0, 0.02, 0.05), seed=1)
    results = estimator.run([(circuit, "ZZZZZ")] * 8, precision=0.02).result()
    assert all(abs(result.data.evs + 1) < 4 * result.data.stds for result in results)
    assert np.mean([result.data.stds for result in results]) <= 0.02
    assert estimator.shots < 8 * 30_000  # in the planned proportions each would take 37,000, and fall short


def test_on_a_device_pauli_words_share_their_shots():
    circuit = real_amplitudes(3, reps=1).assign_parameters(np.arange(6))
    words = ["ZII", "IZI", "IIZ", "ZZI", "IZZ", "ZIZ", "XXI", "IXX"]
    estimator = fs.Estimator(device=fs.Device(0.02, 0, 0.05), seed=1)
    [result] = estimator.run([(circuit, words)], precision=0.01).result()
    [exact] = StatevectorEstimator().run([(circuit, words)]).result()
    assert np.all(np.abs(result.data.evs - exact.data.evs) < 4 * result.data.stds)
    assert result.data.stds.max() <= 0.01
    assert result.metadata["shots"] < np.sum(1 - exact.data.evs**2) / 0.01**2  # what they take apart, without noise


def test_a_laid_out_circuit_is_measured_where_it_ends(hamiltonian):
    backend = GenericBackendV2(5, coupling_map=[[0, 1], [1, 2], [2, 3], [3, 4]], seed=2)
    exact = Statevector(paired()).expectation_value(hamiltonian).real

    def measured(layout, **where):
        isa = transpile(paired(), backend, initial_layout=layout, seed_transpiler=1)
        estimator = fs.Estimator(**where, seed=1, effort=0.2)
        [result] = estimator.run([(isa, hamiltonian.apply_layout(isa.layout))], precision=0.008).result()
        assert abs(result.data.evs - exact) < 4 * result.data.stds
        return result.metadata["strategies"]

    assert measured([4, 3, 2, 1], backend=backend) == ["optimized-rotations"]
    assert measured([3, 2, 1, 4], backend=backend) == ["optimized-rotations"]
    # The built-in simulator has no wiring to route on.
    with pytest.warns(fs.FermiscopeWarning, match="wired line"):
        assert measured([3, 2, 1, 4], device=backend) == ["qubit-wise"]


def test_a_precision_out_of_the_devices_reach_is_said_and_shown():
    circuit = real_amplitudes(2, reps=1).assign_parameters([1, 2, 3, 4])
    bell = SparsePauliOp(["XX", "YY", "ZZ"])
    estimator = fs.Estimator(device=fs.Device(0.03), strategy="sorted-insertion", seed=1)
    with pytest.warns(fs.FermiscopeWarning, match="no room for the precision"):
        [result] = estimator.run([(circuit, bell)], precision=3e-3).result()
    assert result.data.stds > result.data.systematic_errors > 3e-3
    assert abs(result.data.evs - Statevector(circuit).expectation_value(bell).real) < 3 * result.data.stds
