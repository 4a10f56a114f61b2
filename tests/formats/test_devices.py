"""Devices from numbers, files, Qiskit backends and Aer noise models."""

import json
import sys
from itertools import pairwise, permutations

import numpy as np
import pytest
from qiskit.circuit import Measure
from qiskit.circuit.library import CXGate, CZGate, ECRGate, SXGate, iSwapGate
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import average_gate_fidelity
from qiskit.transpiler import CouplingMap, InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error, thermal_relaxation_error

import fermiscope as fs
from fermiscope.formats.devices.backends import fake_backend
from fermiscope.formats.devices.lines import as_device


def target_of(gates, readouts, gate=None):
    target = Target(num_qubits=len(readouts))
    target.add_instruction(gate or CXGate(), {pair: InstructionProperties(error=rate) for pair, rate in gates.items()})
    target.add_instruction(Measure(), {(q,): InstructionProperties(error=rate) for q, rate in enumerate(readouts)})
    return target


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"two_qubit_error": -0.1}, "two_qubit_error must be a fraction"),
        ({"two_qubit_error": 0.9}, "below 0.75"),
        ({"zero_read_as_one": 2}, "such as 0.01 for 1%; got 2"),
        ({"one_read_as_zero": [0.1, float("nan"), 0.1]}, r"one_read_as_zero\[1\]"),
        ({"two_qubit_error": "low"}, "got 'low'"),
        ({"two_qubit_error": True}, "got True"),
        ({"two_qubit_error": None}, "got None"),
        ({"two_qubit_error": [[0.1], [0.1]]}, r"two_qubit_error\[0\]"),
        ({"two_qubit_error": [0.1] * 3}, "lists 3 rates, but a line of 3 qubits has 2"),
        ({"zero_read_as_one": [0.1] * 2}, "lists 2 rates, but a line of 3 qubits has 3"),
        ({"zero_read_as_one": 0.5, "one_read_as_zero": [0, 0.6, 0]}, "qubit 1 no better than by chance"),
        ({"qubits": [1, 2, 1]}, "a qubit twice"),
        ({"qubits": [1, 2]}, "lists 2 qubits, but the plan needs 3"),
        ({"qubits": 3}, "a list of their numbers"),
        ({"gate_error": 0.1}, "no 'gate_error'; its keys are two_qubit_error"),
        ({}, "a mapping with the keys"),
        ([0.002], "a Qiskit backend"),
    ],
)
@pytest.mark.filterwarnings("ignore:the device gives no")
def test_impossible_devices_are_refused(given, message, tmp_path):
    with pytest.raises(fs.FermiscopeError, match=message):
        as_device(given, 3)
    path = tmp_path / "device.json"
    path.write_text(json.dumps(given))
    with pytest.raises(fs.FermiscopeError, match=rf"device\.json: .*{message}"):
        as_device(path, 3)


def test_a_file(tmp_path):
    path = tmp_path / "device.json"
    with pytest.raises(fs.FermiscopeError, match="No such file"):
        as_device(str(path), 2)
    path.write_text('{"two_qubit_error": 0.002,')
    with pytest.raises(fs.FermiscopeError, match="JSON is damaged"):
        as_device(path, 2)
    path.write_text('{"two_qubit_error": 0.002, "zero_read_as_one": 0, "one_read_as_zero": [0.01, 0.02]}')
    assert as_device(str(path), 2) == fs.Device((0.002,), (0, 0), (0.01, 0.02))


@pytest.mark.parametrize("gate", [CXGate(), CZGate(), ECRGate(), iSwapGate()], ids=lambda gate: gate.name)
@pytest.mark.parametrize("width", [1, 2, 5])
def test_the_line_is_the_best_of_all(gate, width, rng):
    pairs = [pair for pair in CouplingMap.from_grid(3, 3) if pair[0] < pair[1]]
    gates = {pair[:: rng.choice([1, -1])]: rng.uniform(0.001, 0.02) for pair in pairs}
    readouts = rng.uniform(0.005, 0.05, 9)
    either_way = gates | {pair[::-1]: rate for pair, rate in gates.items()}

    def cost(line):
        return width / 2 * sum(either_way.get(pair, np.inf) for pair in pairwise(line)) + readouts[list(line)].sum()

    device = as_device(target_of(gates, readouts, gate), width)
    assert cost(device.qubits) == pytest.approx(min(map(cost, permutations(range(9), width))))
    assert device.two_qubit_error == tuple(either_way[pair] for pair in pairwise(device.qubits))
    assert device.zero_read_as_one == device.one_read_as_zero == tuple(readouts[list(device.qubits)])


@pytest.mark.parametrize("fault", ["dead gate", "no gate figure", "nan", "no readout figure", "coin", "dead qubit"])
def test_what_is_dead_or_unknown_is_skipped(fault):
    gates = {(0, 1): 0.001, (1, 2): 0.001, (2, 3): 0.1, (3, 4): 0.1}
    readouts = [0.01] * 5
    gates[0, 1] = {"dead gate": 1.0, "no gate figure": None, "nan": np.nan}.get(fault, 0.001)
    readouts[0] = {"no readout figure": None, "coin": 0.5}.get(fault, 0.01)
    target = target_of(gates, readouts)
    target.add_instruction(SXGate(), {(0,): InstructionProperties(error=float(fault == "dead qubit"))})
    assert as_device(target, 3).qubits == (1, 2, 3)
    with pytest.raises(fs.FermiscopeError, match=r"no line of 5 working|has 4 that work"):
        as_device(target, 5)


def test_a_gate_that_works_one_way_will_do():
    assert as_device(target_of({(0, 1): 1.0, (1, 0): 0.01}, [0, 0]), 2).two_qubit_error == (0.01,)


def test_a_star_has_no_long_line():
    with pytest.raises(fs.FermiscopeError, match="no line of 4 working qubits"):
        as_device(target_of({(0, leaf): 0.01 for leaf in range(1, 6)}, [0.01] * 6), 4)


def test_a_line_through_nearly_all_of_a_grid(rng):
    gates = {pair: rng.uniform(0.001, 0.02) for pair in CouplingMap.from_grid(9, 9)}
    line = as_device(target_of(gates, [0.01] * 81), 76).qubits
    assert len(set(line)) == 76 and set(pairwise(line)) <= gates.keys()


def test_noiseless_backends():
    perfect = fs.Device(qubits=range(4)).on_line(4)
    for backend in BasicSimulator(), AerSimulator(), AerSimulator(method="stabilizer"):
        assert as_device(backend, 4) == perfect
    assert as_device(GenericBackendV2(5, noise_info=False), 4) == perfect
    assert as_device(AerSimulator(coupling_map=[[0, 2], [2, 1]]), 3).qubits == (0, 2, 1)
    with pytest.warns(fs.FermiscopeWarning, match="no error rate for any two-qubit gate"):
        as_device(target_of({(0, 1): None}, [0.01, 0.01]), 2)


def test_a_fake_backend_by_name():
    backend = fake_backend("torino")
    device = as_device("fake:FakeTorino", 14)
    assert device == as_device(backend, 14)
    assert device.two_qubit_error == tuple(backend.target["cz"][pair].error for pair in pairwise(device.qubits))
    assert max(device.two_qubit_error) < 0.01
    records = [backend.properties().qubit_property(qubit) for qubit in device.qubits]
    assert device.zero_read_as_one == tuple(record["prob_meas1_prep0"][0] for record in records)
    assert device.one_read_as_zero == tuple(record["prob_meas0_prep1"][0] for record in records)
    assert {fake_backend(name).name for name in ("manila", "fake_manila", "FakeManilaV2")} == {"fake_manila"}


def test_an_unknown_fake_backend(monkeypatch):
    with pytest.raises(fs.FermiscopeError, match="no fake backend 'torin'; try torino"):
        as_device("fake:torin", 2)
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    with pytest.raises(fs.FermiscopeError, match="need the package qiskit-ibm-runtime"):
        as_device("fake:torino", 2)


def test_aer_with_a_backend_s_noise():
    backend = fake_backend("manila")
    simulated = as_device(AerSimulator.from_backend(backend), 4)
    published = as_device(backend.target, 4)
    assert simulated.qubits == published.qubits
    # Where decay alone exceeds a gate's published error, Aer's gate is a little worse.
    assert simulated.two_qubit_error == pytest.approx(published.two_qubit_error, rel=0.05)
    assert simulated.two_qubit_error[0] == pytest.approx(published.two_qubit_error[0])
    assert simulated.one_read_as_zero == pytest.approx(published.one_read_as_zero)


def test_aer_with_a_noise_model_of_one_s_own():
    decay = thermal_relaxation_error(100, 150, 1).expand(thermal_relaxation_error(100, 50, 1))
    error = depolarizing_error(0.01, 2).compose(decay)
    model = NoiseModel()
    model.add_all_qubit_quantum_error(error, ["cz"])
    model.add_quantum_error(depolarizing_error(0.004, 2), ["cz"], [7, 5], warnings=False)
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.1), ["measure"])
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.03, 0.97]])
    model.add_readout_error([[0.7, 0.3], [0.3, 0.7]], [0], warnings=False)
    device = as_device(AerSimulator(noise_model=model), 3)
    assert {5, 7} < set(device.qubits) and 0 not in device.qubits
    assert sorted(device.two_qubit_error) == pytest.approx([0.003, 1 - average_gate_fidelity(error)])
    assert device.zero_read_as_one == pytest.approx([0.01] * 3)
    assert device.one_read_as_zero == pytest.approx([0.1 * 0.99 + 0.9 * 0.03] * 3)

    model.add_readout_error(np.full((4, 4), 0.25), [1, 2], warnings=False)
    with pytest.raises(fs.FermiscopeError, match="correlated readout errors"):
        as_device(AerSimulator(noise_model=model), 3)
