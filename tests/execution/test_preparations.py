"""Preparations that are more than a unitary on the plan's qubits."""

import ffsim
import numpy as np
import pytest
from oracles import random_hamiltonian
from qiskit import AncillaRegister, ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit.classical import expr
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector, partial_trace, random_unitary
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

import fermiscope as fs
from fermiscope.execution.simulator.mixtures import mixture_of

OPERATOR = SparsePauliOp(["ZI", "XY", "IX", "ZZ"], [1, 0.7, -0.6, 0.5])


def backend():
    return GenericBackendV2(5, coupling_map=CouplingMap.from_line(5), control_flow=True, seed=1)


def assert_near(plan, counts, exact):
    result = fs.estimate(plan, counts)
    assert abs(result.value - exact) < 4 * result.std_error < 0.25


def density(circuit, qubits):
    chances, vectors = mixture_of(circuit, qubits)
    return vectors.T @ (chances[:, None] * vectors.conj())


def with_an_ancilla_and_a_reset():
    circuit = QuantumCircuit(AncillaRegister(1), QuantumRegister(2), ClassicalRegister(2, "c"))
    circuit.unitary(random_unitary(8, seed=1), [0, 1, 2])
    circuit.reset(1)
    circuit.unitary(random_unitary(4, seed=2), [1, 0])
    return circuit, partial_trace(DensityMatrix(circuit), [0])


def with_feed_forward():
    """Beside the same circuit with its measurement deferred."""
    start = QuantumCircuit(2, 1)
    start.unitary(random_unitary(4, seed=3), [0, 1])
    circuit = start.copy()
    circuit.measure(0, 0)
    with circuit.if_test((circuit.cregs[0], 1)):
        circuit.ry(1.1, 1)
    circuit.h(0)
    deferred = QuantumCircuit(3, 1).compose(start)
    deferred.cx(0, 2)
    deferred.cry(1.1, 2, 1)
    deferred.h(0)
    return circuit, partial_trace(Statevector(deferred), [2])


@pytest.mark.parametrize("make", [with_an_ancilla_and_a_reset, with_feed_forward])
@pytest.mark.parametrize(
    "options",
    [
        lambda: {"seed": 1},
        lambda: {"sampler": AerSampler(seed=1)},
        lambda: {"sampler": AerSampler(seed=1), "backend": backend()},
        lambda: {"sampler": BackendSamplerV2(backend=AerSimulator(seed_simulator=1))},
    ],
)
def test_mixed_states_give_the_right_value(make, options):
    circuit, state = make()
    plan = fs.plan(OPERATOR, shots=4000)
    assert_near(plan, fs.collect(plan, circuit, **options()), state.expectation_value(OPERATOR).real)


def test_the_reference_sampler_draws_a_reset_for_each_shot():
    circuit, state = with_an_ancilla_and_a_reset()
    plan = fs.plan(OPERATOR, shots=40_000)
    counts = fs.collect(plan, circuit, sampler=StatevectorSampler(seed=1))
    assert_near(plan, counts, state.expectation_value(OPERATOR).real)


def test_branches_give_the_density_matrix():
    circuit, state = with_feed_forward()
    assert density(circuit, 2) == pytest.approx(state.data)
    circuit = QuantumCircuit(3)
    circuit.unitary(random_unitary(8, seed=1), [0, 1, 2])
    circuit.initialize(Statevector(random_unitary(4, seed=2).data[0]), [2, 0])
    assert density(circuit, 3) == pytest.approx(DensityMatrix(circuit).data)


def test_a_measurement_that_only_feeds_forward_is_not_a_final_one():
    circuit = QuantumCircuit(2, 1)
    circuit.ry(1.0, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.measure_all()
    plan = fs.plan(SparsePauliOp(["ZI", "IX"]), shots=2000)
    assert_near(plan, fs.collect(plan, circuit, seed=1), np.cos(1.0))
    assert_near(plan, fs.collect(plan, circuit, sampler=AerSampler(seed=1)), np.cos(1.0))


def test_loops_and_switches_are_followed():
    circuit = QuantumCircuit(3, 2)
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    with circuit.switch(circuit.cregs[0]) as case:
        with case(2):
            circuit.x(2)
        with case(case.DEFAULT), circuit.for_loop(range(3)) as index:
            circuit.ry(index * np.pi / 6, 2)
    with circuit.while_loop(expr.logic_or(circuit.clbits[0], circuit.clbits[1])):
        circuit.h([0, 1])
        circuit.measure([0, 1], [0, 1])
    expected = np.zeros((8, 8))
    expected[np.ix_([0, 4], [0, 4])] = [[3 / 8, 3 / 8], [3 / 8, 5 / 8]]
    assert density(circuit, 3) == pytest.approx(expected)


def test_other_conditions_are_other_states(tmp_path):
    plan = fs.plan(OPERATOR, shots=100)
    fs.collect(plan, with_feed_forward()[0], path=tmp_path / "counts")
    circuit, _ = with_feed_forward()
    assert fs.collect(plan, circuit, path=tmp_path / "counts").shots == 100
    branch = circuit.data[2].operation.copy()
    branch.condition = (circuit.cregs[0], 0)
    circuit.data[2] = circuit.data[2].replace(operation=branch)
    with pytest.raises(fs.FermiscopeError, match="another state"):
        fs.collect(plan, circuit, path=tmp_path / "counts")


def test_undeclared_ancillas_get_a_warning():
    circuit = QuantumCircuit(3)
    circuit.x([1, 2])
    plan = fs.plan(SparsePauliOp("ZI"), shots=10)
    with pytest.warns(fs.FermiscopeWarning, match="taken as ancillas"):
        assert fs.estimate(plan, fs.collect(plan, circuit)).value == -1


@pytest.mark.parametrize("is_physical", [False, True])
@pytest.mark.parametrize(
    "options", [lambda: {"seed": 1}, lambda: {"sampler": AerSampler(seed=1), "backend": backend()}]
)
def test_a_transpiled_ansatz_with_either_operator(is_physical, options):
    circuit = QuantumCircuit(2)
    circuit.unitary(random_unitary(4, seed=5), [0, 1])
    transpiled = transpile(circuit.measure_all(inplace=False), backend(), initial_layout=[4, 1], seed_transpiler=0)
    plan = fs.plan(OPERATOR.apply_layout(transpiled.layout) if is_physical else OPERATOR, shots=4000)
    assert_near(plan, fs.collect(plan, transpiled, **options()), Statevector(circuit).expectation_value(OPERATOR).real)


def test_ffsims_sampler(rng):
    hamiltonian = random_hamiltonian(3, (2, 1), rng)
    circuit = QuantumCircuit(6)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(3, (2, 1)), circuit.qubits)
    operator = ffsim.random.random_ucj_op_spin_unbalanced(3, seed=1)
    circuit.append(ffsim.qiskit.UCJOpSpinUnbalancedJW(operator), circuit.qubits)
    sampler = ffsim.qiskit.FfsimSampler(seed=1)
    plan = fs.plan(hamiltonian, strategy="basis-rotation", shots=50_000)
    assert_near(
        plan, fs.collect(plan, circuit, sampler=sampler), fs.run(hamiltonian, circuit, strategy="qubit-wise").exact
    )
    with pytest.raises(fs.FermiscopeError, match="ffsim's sampler"):
        fs.collect(fs.plan(hamiltonian, strategy="qubit-wise"), circuit, sampler=sampler)
