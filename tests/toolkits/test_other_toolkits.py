"""Circuits and devices of PennyLane, Cirq, Braket and pytket, through their real classes."""

import cirq
import numpy as np
import pennylane as qml
import pytest
import sympy
from braket.circuits import Circuit as BraketCircuit
from braket.circuits import FreeParameter
from braket.devices import LocalSimulator
from oracles import molecular_matrix
from pyscf import gto, scf
from pytket import Circuit as TketCircuit
from pytket.extensions.qulacs import QulacsBackend
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_unitary
from qiskit_aer import AerSimulator

import fermiscope as fs
from fermiscope.adapters.registry import in_qiskit

# Two pairs of H4 move to the empty orbitals, and then one alpha electron moves alone, so the qubits' order shows.
H4_GATES = [
    *[("ry", -0.5, 2), ("cx", 2, 1), ("x", 1), ("cx", 2, 6), ("cx", 1, 5)],
    *[("ry", -0.2, 3), ("cx", 3, 0), ("x", 0), ("cx", 3, 7), ("cx", 0, 4)],
    *[("cx", 0, 1), ("ry", 0.3, 0), ("cx", 1, 0), ("ry", -0.3, 0), ("cx", 1, 0), ("cx", 0, 1)],
]
DEVICE = fs.Device(0.001, 0.005, 0.01)
UNREADABLE_NOISE = pytest.mark.filterwarnings("ignore:.*go into the systematic error")


def in_qiskits_gates(gates):
    circuit = QuantumCircuit(1 + max(gate[-1] for gate in gates))
    for name, *arguments in gates:
        getattr(circuit, name)(*arguments)
    return circuit


def in_pennylane(gates):
    def ansatz():
        for name, *arguments in gates:
            {"x": qml.X, "ry": qml.RY, "cx": lambda *wires: qml.CNOT(wires)}[name](*arguments)

    return ansatz


def in_cirq(gates, qubits=None):
    q = qubits or cirq.LineQubit.range(8)
    makers = {"x": lambda a: cirq.X(q[a]), "ry": lambda t, a: cirq.ry(t)(q[a]), "cx": lambda a, b: cirq.CX(q[a], q[b])}
    return cirq.Circuit(makers[name](*arguments) for name, *arguments in gates)


def in_braket(gates):
    circuit = BraketCircuit()
    for name, *arguments in gates:
        {"x": circuit.x, "ry": lambda angle, qubit: circuit.ry(qubit, angle), "cx": circuit.cnot}[name](*arguments)
    return circuit


def in_pytket(gates):
    circuit = TketCircuit(1 + max(gate[-1] for gate in gates))
    for name, *arguments in gates:
        {"x": circuit.X, "ry": lambda angle, qubit: circuit.Ry(angle / np.pi, qubit), "cx": circuit.CX}[name](
            *arguments
        )
    return circuit


def braket_simulator():
    np.random.seed(4)  # noqa: NPY002 - it takes no seed of its own
    return LocalSimulator()


class SeededQulacs(QulacsBackend):
    def process_circuits(self, circuits, n_shots):
        self.runs = getattr(self, "runs", 0) + 1
        return super().process_circuits(circuits, n_shots, seed=1000 * self.runs)


TOOLKITS = {
    "qiskit": (in_qiskits_gates, lambda: AerSimulator(seed_simulator=1)),
    "pennylane": (in_pennylane, lambda: qml.device("default.qubit", seed=2)),
    "cirq": (in_cirq, lambda: cirq.Simulator(seed=3)),
    "braket": (in_braket, braket_simulator),
    "pytket": (in_pytket, SeededQulacs),
}
OTHERS = list(TOOLKITS)[1:]


@pytest.fixture(scope="module")
def h4():
    mean_field = scf.RHF(gto.M(atom=[("H", (0, 0, 1.3 * atom)) for atom in range(4)], verbose=0)).run()
    plan = fs.plan(mean_field, device=DEVICE, shots=30_000, effort=0.02, seed=1)
    vector = Statevector(in_qiskits_gates(H4_GATES)).data
    return plan, np.vdot(vector, molecular_matrix(fs.as_observable(mean_field)) @ vector).real


@UNREADABLE_NOISE
@pytest.mark.parametrize("toolkit", TOOLKITS)
def test_one_h4_circuit_gives_the_same_energy_in_every_toolkit(toolkit, h4):
    plan, exact = h4
    written, device = TOOLKITS[toolkit]
    energy = fs.estimate(plan, fs.collect(plan, written(H4_GATES), sampler=device(), quiet=True))
    assert abs(energy.value - exact) < 3.5 * energy.std_error < 0.03


UNEVEN = [("ry", 0.7, 0), ("cx", 0, 1), ("ry", 2.0, 1), ("x", 2)]
OPERATOR = SparsePauliOp(["IIZ", "IXI", "ZII", "IYY"], [1, 0.5, 2, 0.3])
EXACT = Statevector(in_qiskits_gates(UNEVEN)).expectation_value(OPERATOR).real


@pytest.mark.parametrize("toolkit", OTHERS)
def test_a_told_ansatz_is_folded_kept_on_disk_and_paid_for_once(toolkit, tmp_path):
    written, device = TOOLKITS[toolkit]
    plan = fs.plan(OPERATOR, device=DEVICE, ansatz=written(UNEVEN), extrapolate=True, shots=12_000, seed=1)
    counts = fs.collect(plan, written(UNEVEN), sampler=device(), path=tmp_path / "counts", quiet=True)
    energy = fs.estimate(plan, counts)
    assert abs(energy.value - EXACT) < 3.5 * energy.std_error < 0.15
    assert fs.collect(plan, written(UNEVEN), sampler=device(), path=tmp_path / "counts").shots == counts.shots
    with pytest.raises(fs.FermiscopeError, match="counts of another state"):
        fs.collect(plan, written([("x", 0), *UNEVEN]), sampler=device(), path=tmp_path / "counts")


def test_the_noise_of_a_cirq_simulator_is_mitigated():
    class AfterEachCnot(cirq.NoiseModel):
        def noisy_operation(self, operation):
            is_a_cnot = operation.gate == cirq.CNOT
            return [operation, *([cirq.depolarize(0.04 * 5 / 4, 2)(*operation.qubits)] if is_a_cnot else [])]

    operator = SparsePauliOp(["ZZ", "XX"])
    bell = in_cirq([("ry", np.pi / 2, 0), ("cx", 0, 1)])
    plan = fs.plan(operator, device=fs.Device(0.04), ansatz=bell, shots=60_000, seed=1)
    sampler = cirq.DensityMatrixSimulator(noise=AfterEachCnot(), seed=1)
    energy = fs.estimate(plan, fs.collect(plan, bell, sampler=sampler, quiet=True))
    assert 2 - energy.raw_value > 0.09
    assert abs(energy.value - 2) < 3.5 * np.hypot(energy.std_error, energy.systematic_error) < 0.09


def test_cirq_runs_on_the_grid_qubits_of_the_circuit_with_gates_between_neighbours():
    class OnAGrid(cirq.Simulator):
        def run_batch(self, programs, **options):
            pairs = [gate for circuit in programs for gate in circuit.all_operations() if len(gate.qubits) == 2]
            assert pairs and all(gate.gate == cirq.CZ and gate.qubits[0].is_adjacent(gate.qubits[1]) for gate in pairs)
            return super().run_batch(programs, **options)

    plan = fs.plan(OPERATOR, strategy="sorted-insertion", shots=8000)
    circuit = in_cirq(UNEVEN, [cirq.GridQubit(3, 3), cirq.GridQubit(3, 4), cirq.GridQubit(4, 3)])
    energy = fs.estimate(plan, fs.collect(plan, circuit, sampler=OnAGrid(seed=1), quiet=True))
    assert abs(energy.value - EXACT) < 3.5 * energy.std_error < 0.1


def own_gates_and_state(toolkit):
    """Gates that only this toolkit has, with a parameter, and its own state at 0.4. Qubit 0 is highest."""
    two = random_unitary(4, seed=1).data
    if toolkit == "pennylane":

        def ansatz(angles):
            qml.BasisState(np.array([1, 1, 0, 0]), wires=range(4))
            qml.DoubleExcitation(angles[0], wires=[0, 1, 2, 3])
            qml.SingleExcitation(0.9, wires=[3, 1])
            qml.FermionicSWAP(0.6, wires=[0, 2])
            qml.QubitUnitary(two, wires=[2, 1])
            return qml.state()

        node = qml.QNode(ansatz, qml.device("default.qubit", wires=4))
        return node, node([0.4])
    if toolkit == "cirq":
        a, b, c, d = cirq.LineQubit.range(4)
        gates = [cirq.H(a), cirq.X(d), cirq.givens(sympy.Symbol("t"))(d, b), cirq.FSimGate(0.3, 0.8)(a, c)]
        circuit = cirq.Circuit(*gates, cirq.CCX(c, b, a), cirq.MatrixGate(two)(c, b))
        return circuit, cirq.final_state_vector(circuit, param_resolver={"t": 0.4}, dtype=complex)
    if toolkit == "braket":
        circuit = BraketCircuit().h(0).x(3).xy(3, 1, FreeParameter("t")).rx(2, 0.5, control=1, control_state=0)
        circuit.pswap(0, 2, 0.3).unitary([2, 1], two)
        return circuit, circuit(t=0.4).to_unitary()[:, 0]
    circuit = TketCircuit(4).H(0).X(3).ISWAP(sympy.Symbol("t"), 3, 1).FSim(0.3, 0.8, 0, 2).CCX(2, 1, 0).SWAP(0, 3)
    bound = circuit.copy()
    bound.symbol_substitution({sympy.Symbol("t"): 0.4})
    circuit.replace_SWAPs()
    return circuit, bound.get_statevector()


@pytest.mark.parametrize("toolkit", OTHERS)
def test_each_toolkit_s_own_gates_and_parameters_mean_what_they_do_there(toolkit):
    circuit, expected = own_gates_and_state(toolkit)
    assert Statevector(in_qiskit(circuit, [0.4], 4)[0]).reverse_qargs().equiv(expected, atol=1e-7)
    with pytest.raises(fs.FermiscopeError, match="parameters"):
        in_qiskit(circuit, None, 4)


@pytest.mark.parametrize(
    "noisy",
    [
        lambda: qml.BitFlip(0.1, 0),
        cirq.Circuit(cirq.bit_flip(0.1)(cirq.LineQubit(0))),
        BraketCircuit().x(0).bit_flip(0, 0.1),
        TketCircuit(1, 1).Measure(0, 0).X(0),
    ],
    ids=OTHERS,
)
def test_what_is_not_a_gate_is_refused_by_name(noisy):
    with pytest.raises(fs.FermiscopeError, match="may hold only gates and resets"):
        fs.collect(fs.plan(SparsePauliOp("Z"), shots=100), noisy)
