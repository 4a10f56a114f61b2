"""The qubits, the folds and the error suppression of the circuits that a sampler gets."""

from types import SimpleNamespace

import numpy as np
import pytest
from chip_oracles import ExactChipSampler, chip, ladder
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RZZGate
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, kraus_error
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from told_circuits import CHIP, H3, lucj, lucj_plan, measured

import fermiscope as fs
from fermiscope.execution.samplers.providers import may_have_coherent_errors
from fermiscope.execution.samplers.suppression import decoupled
from fermiscope.workflows.ansatz import mitigating

WIRINGS = {
    "square": CouplingMap.from_grid(3, 4),
    "heavy-hex": CouplingMap.from_heavy_hex(3),
    "all-to-all": CouplingMap.from_full(7),
}
WORDS = SparsePauliOp(["ZZ", "XX"])


@pytest.fixture
def unrehearsed(monkeypatch):
    """The qubits and the circuits do not depend on the simulation, which takes most of the time."""
    monkeypatch.setattr(mitigating, "rehearsed", lambda *_: None)


def submitted(plan, circuit, backend):
    """Each circuit by its index."""
    circuits = {}

    def run(pubs, shots):
        circuits.update({plan.circuit_index(own.name): own for own, _ in pubs})
        return SimpleNamespace(result=lambda: SimpleNamespace(get_counts=lambda: [{"0": shots}] * len(pubs)))

    sampler = ExactChipSampler(backend)
    sampler.run = run
    fs.collect(plan, circuit, sampler=sampler, **sampler.limits)
    return circuits


def bell_pair():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


@pytest.mark.parametrize("wiring", WIRINGS)
def test_the_ansatz_has_no_more_gates_than_qiskit_gives_it(wiring, unrehearsed):
    backend = chip(WIRINGS[wiring])
    plan = fs.plan(H3, device=backend, ansatz=lucj(), strategy="basis-rotation", merge=False, shots=10**5)
    circuit = submitted(plan, lucj(), backend)[0]
    names = [step.name for step in circuit.data]
    by_qiskit = transpile(lucj(), backend, optimization_level=3, seed_transpiler=0).count_ops()["cz"]
    assert names[: names.index("barrier")].count("cz") <= by_qiskit
    pairs = {
        tuple(circuit.find_bit(qubit).index for qubit in step.qubits) for step in circuit.data if step.name == "cz"
    }
    assert pairs <= set(backend.target["cz"])


@pytest.mark.parametrize("fault", ["gate", "readout", "idling"])
def test_each_kind_of_error_steers_the_choice_of_qubits(fault):
    circuit = QuantumCircuit(3)
    circuit.h(range(3))
    for _ in range(10):  # qubit 0 waits
        circuit.cx(1, 2)
        circuit.barrier()
    circuit.cx(0, 1)

    def qubits_on(backend):
        return fs.plan(SparsePauliOp("ZXZ"), device=backend, ansatz=circuit, shots=1000).device.qubits

    backend = chip(CouplingMap.from_line(7))
    waiting, *pair = qubits_on(backend)
    if fault == "gate":
        for own in (tuple(pair), tuple(pair[::-1])):
            backend.target.update_instruction_properties("cz", own, InstructionProperties(80e-9, 0.05))
        assert set(qubits_on(backend)[1:]) != set(pair)
    elif fault == "readout":
        backend.target.update_instruction_properties("measure", (waiting,), InstructionProperties(1e-6, 0.2))
        assert waiting not in qubits_on(backend)
    else:
        properties = backend.target.qubit_properties
        properties[waiting].t1 = properties[waiting].t2 = 2e-6
        backend.target.qubit_properties = properties
        assert qubits_on(backend)[0] != waiting


def test_a_providers_compiler_cannot_undo_the_folds():
    plan = lucj_plan()
    circuits = submitted(plan, lucj(), CHIP)
    plain, folded = circuits[0], circuits[len(plan.settings)]
    again = transpile(folded, CHIP, optimization_level=3, initial_layout=range(6), seed_transpiler=0)
    assert again.count_ops()["cz"] == folded.count_ops()["cz"] == 3 * plain.count_ops()["cz"]
    assert folded.count_ops()["sx"] == pytest.approx(3 * plain.count_ops()["sx"], rel=0.05)


def test_a_samplers_switches_are_turned_on_and_then_put_back():
    sampler = ExactChipSampler(CHIP)
    measured(lucj_plan(), lucj(), sampler)
    assert {switches[1:] for switches in sampler.switches} == {(True, True)} and (True,) * 3 in sampler.switches
    assert sampler.options.dynamical_decoupling.enable is None


def test_ibms_sampler_gets_the_switches_that_the_user_left_open(monkeypatch):
    backend = FakeManilaV2()
    sampler = SamplerV2(mode=backend)
    sampler.options.twirling.enable_measure = False
    seen = set()

    def run(pubs, shots):
        options = sampler.options
        seen.add((options.twirling.enable_measure, options.dynamical_decoupling.enable))
        return BackendSamplerV2(backend=AerSimulator()).run(pubs, shots=shots)

    monkeypatch.setattr(sampler, "run", run)
    before = repr(sampler.options)
    plan = fs.plan(WORDS, device=backend, ansatz=bell_pair(), shots=2000)
    fs.collect(plan, bell_pair(), sampler=sampler, quiet=True)
    assert seen == {(False, True)}
    assert repr(sampler.options) == before


@pytest.mark.parametrize(
    "form", [coherent_unitary_error, lambda turn: kraus_error([0.999**0.5 * turn, 0.001**0.5 * np.eye(4)])]
)
@pytest.mark.filterwarnings("ignore:.*go into the systematic error")
def test_without_switches_the_gates_are_twirled_here(form):
    backend = chip(CouplingMap.from_line(2), gate_error=0.01)
    model = NoiseModel()
    model.add_all_qubit_quantum_error(form(RZZGate(0.12).to_matrix()), "cz")
    circuit = QuantumCircuit(2)
    circuit.h(0)
    for _ in range(4):
        circuit.cz(0, 1)
        circuit.barrier()
    operator = SparsePauliOp(["IY"])  # a coherent error turns the qubit toward Y, and a random one does not
    sampler = BackendSamplerV2(backend=AerSimulator(noise_model=model), options={"seed_simulator": 1})

    def result(**options):
        plan = fs.plan(operator, device=backend, shots=40_000, extrapolate=False, **options)
        return fs.estimate(plan, fs.collect(plan, circuit, sampler=sampler, backend=backend))

    untold, told = result(), result(ansatz=circuit)
    assert abs(untold.value) == pytest.approx(np.sin(4 * 0.12), abs=4 * untold.std_error)
    assert abs(told.value) < 3.5 * told.std_error < 0.2
    assert told.std_error > 2 * untold.std_error  # the twirls scatter, and the error bar knows


def test_a_simulator_with_only_decay_and_random_faults_needs_no_twirls():
    assert not may_have_coherent_errors(BackendSamplerV2(backend=AerSimulator.from_backend(FakeManilaV2())))


def test_a_long_wait_gets_an_echo_and_a_short_one_does_not():
    backend = ladder(2)
    circuit = QuantumCircuit(4)
    circuit.sx(range(4))
    for _ in range(40):
        circuit.cz(2, 3)
    circuit.cz([0, 0], [2, 1])
    circuit.cz(2, 3)
    echoed = decoupled(circuit, backend.target)
    on_qubits = [echoed.find_bit(step.qubits[0]).index for step in echoed.data if step.name == "x"]
    assert sorted(on_qubits) == [0, 0, 1, 1]
    assert Operator(echoed).equiv(Operator(circuit))
