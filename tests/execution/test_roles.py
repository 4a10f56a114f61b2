"""The circuits that samplers get for each role, against state vectors from Qiskit and ffsim."""

import json
from dataclasses import replace

import ffsim
import numpy as np
import pytest
from noisy_oracles import hopping_ansatz, with_repeats
from oracles import random_hamiltonian
from qiskit import QuantumCircuit, qasm2
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

import fermiscope as fs
from fermiscope.circuits.folding import folded
from fermiscope.circuits.orbital_walls import wall_for
from fermiscope.plans.device import Device

LINE = (5, 4, 3, 2, 1, 0)
ON_THE_ANSATZ = ("folded", "ansatz-reference", "folded-ansatz-reference")


def backend(gate="cz"):
    return GenericBackendV2(7, [gate, "rz", "sx", "x"], coupling_map=CouplingMap.from_line(7), seed=1)


def small_plan(rng, strategy="basis-rotation", roles=(), device=None, extras=None, **options):
    """Three orbitals, with the roles on the last setting."""
    plan = fs.plan(random_hamiltonian(3, (2, 1), rng), strategy=strategy, shots=300, **options)
    design = with_repeats(plan.design, roles, len(plan.settings) - 1, (0, 1, 3), **extras or {})
    return replace(plan, design=design, device=device)


def submitted(plan, ansatz, **options):
    """The bound circuits that a sampler gets, by index."""
    circuits = {}

    class Sampler:
        def run(self, pubs, shots):
            for circuit, values in pubs:
                circuits[plan.circuit_index(circuit.name)] = circuit.assign_parameters(values or [])
            blank = QuantumCircuit(plan.design.width, plan.design.width)
            blank.measure(blank.qubits, blank.clbits)
            return StatevectorSampler().run([blank] * len(pubs), shots=shots)

    fs.collect(plan, ansatz, sampler=Sampler(), quiet=True, **options)
    return circuits


def on(circuit, keep):
    steps = (step for step in circuit.data if keep(step))
    return [(step.name, *(circuit.find_bit(qubit).index for qubit in step.qubits)) for step in steps]


def entanglers(circuit):
    return on(circuit, lambda step: len(step.qubits) == 2 and step.name != "barrier")


def read_from(circuit):
    return tuple(qubit for _, qubit in on(circuit, lambda step: step.name == "measure"))


def chances(circuit):
    return Statevector(circuit.remove_final_measurements(inplace=False)).probabilities(read_from(circuit))


def assert_measures(plan, circuits, state, determinant=0b001011):
    """Each circuit gives what its exported one does, after the state that its role stands for."""
    state = Statevector(state)
    for index, (_, exported, _) in enumerate(fs.iter_circuits(plan)):
        role = plan.design.row(index).preparation
        start = state
        if not role.runs_ansatz or role.is_known:
            start = Statevector.from_int(determinant * role.runs_ansatz, 64)
        expected = start.evolve(exported.remove_final_measurements(inplace=False)).probabilities()
        assert chances(circuits[index]) == pytest.approx(expected, abs=1e-9), role
        assert circuits[index].metadata == exported.metadata == {"role": role.name}


def ucj(scale=1.0, final=True):
    operator = ffsim.random.random_ucj_op_spin_unbalanced(3, with_final_orbital_rotation=final, seed=4)
    operator = replace(operator, diag_coulomb_mats=scale * operator.diag_coulomb_mats)
    circuit = QuantumCircuit(6)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(3, (2, 1)), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinUnbalancedJW(operator), circuit.qubits)
    return circuit


@pytest.mark.parametrize("size", [1, 2, 4, 5])
def test_rotations_share_a_wall(size):
    unitaries = np.array([ffsim.random.random_unitary(size, seed=size), np.eye(size), np.eye(size)[::-1]])
    shape, angles = wall_for(unitaries)
    assert shape.cnots == size * (size - 1)
    for unitary, values in zip(unitaries, angles, strict=True):
        expected = Operator(ffsim.qiskit.OrbitalRotationSpinlessJW(size, unitary))
        assert Operator(shape.circuit().assign_parameters(values)).equiv(expected)


@pytest.mark.parametrize(("gate", "level"), [("cz", 3), ("ecr", 1)])
@pytest.mark.filterwarnings("ignore:.*go into the systematic error")
def test_a_device_plan_runs_the_gates_it_counted_on_its_line(gate, level, rng):
    plan = small_plan(rng, roles=["reference"], device=Device(0.01, qubits=LINE), calibration_shots=2)
    ansatz = ucj()
    circuits = submitted(plan, ansatz, backend=backend(gate), optimization_level=level)
    assert_measures(plan, circuits, ansatz)
    assert {read_from(circuit) for circuit in circuits.values()} == {LINE}
    last = len(plan.settings) - 1
    counted = [{LINE[a], LINE[b]} for _, a, b in entanglers(list(fs.iter_circuits(plan))[last][1])]
    reference = entanglers(circuits[last + 1])
    assert sorted(map(sorted, counted)) == sorted(sorted(pair) for _, *pair in reference)
    assert entanglers(circuits[last])[-len(reference) :] == reference


@pytest.mark.filterwarnings("ignore:.*go into the systematic error")
def test_a_backend_without_wiring_gets_the_line_if_it_has_those_qubits(rng):
    ansatz = hopping_ansatz().assign_parameters(rng.normal(size=5))
    for qubits, used in [(LINE, LINE), (range(900, 906), range(6))]:
        plan = small_plan(rng, device=Device(0.01, qubits=qubits))
        circuits = submitted(plan, ansatz, backend=AerSimulator())
        assert read_from(circuits[0]) == tuple(used)
        assert_measures(plan, circuits, ansatz)


def test_the_users_layout_wins_with_a_warning(rng):
    plan = small_plan(rng, device=Device(0.01, qubits=LINE))
    with pytest.warns(fs.FermiscopeWarning, match="noise of the qubits"):
        circuits = submitted(plan, QuantumCircuit(6), backend=backend(), initial_layout=range(1, 7))
    assert read_from(circuits[0]) == (1, 2, 3, 4, 5, 6)
    for qubits, complaint in [((0, 2, 1, 3, 4, 5), "does not wire"), (range(4, 10), "does not have")]:
        with pytest.raises(fs.FermiscopeError, match=complaint):
            submitted(replace(plan, device=Device(0.01, qubits=qubits)), QuantumCircuit(6), backend=backend())


@pytest.mark.parametrize("extras", [{}, {"folding": "ansatz and basis change"}, {"merges": True}])
@pytest.mark.parametrize("kind", ["parameters", "circuit"])
def test_folded_and_reference_circuits(kind, extras, rng):
    plan = small_plan(rng, roles=ON_THE_ANSATZ, device=Device(0.01, qubits=LINE), extras=extras)
    if kind == "parameters":
        ansatz = hopping_ansatz()
        options = {"parameters": rng.normal(size=5), "reference": np.zeros(5)}
    else:
        ansatz = ucj()
        options = {"reference": ucj(0, final=False)}
    if "merges" not in extras:  # or its last rotation would take in the basis change unasked
        for circuit in [ansatz, options["reference"]] if kind == "circuit" else [ansatz]:
            circuit.cz([0, 2, 4], [1, 3, 5])
    circuits = submitted(plan, ansatz, backend=backend(), optimization_level=2, **options)
    assert_measures(plan, circuits, ansatz.assign_parameters(options.get("parameters", [])))

    last = len(plan.settings) - 1
    plain, tripled, reference, both = (entanglers(circuits[last + step]) for step in range(4))
    assert (reference, both) == (plain, tripled)
    unfolded = 0 if extras else len(entanglers(list(fs.iter_circuits(plan))[last][1]))
    folds = len(plain) - unfolded
    assert sorted(tripled) == sorted(3 * plain[:folds] + plain[folds:])


def test_folding_keeps_the_unitary_and_the_kind_of_gate():
    circuit = QuantumCircuit(2)
    circuit.iswap(0, 1)
    circuit.rzz(0.3, 1, 0)
    circuit.ecr(0, 1)
    assert Operator(folded(circuit)).equiv(circuit)
    assert entanglers(folded(circuit)) == [gate for gate in entanglers(circuit) for _ in range(3)]


@pytest.mark.parametrize("strategy", ["basis-rotation", "projective-plane"])
def test_merging_adds_no_gates_but_bell_readouts(strategy, rng):
    plan = small_plan(rng, strategy)
    ansatz = ucj(final=False)
    circuits = submitted(plan, ansatz)
    assert_measures(plan, circuits, ansatz)
    own = 2 * ansatz.decompose(reps=3, gates_to_decompose=["*jw"]).num_nonlocal_gates()
    bell_pairs = 2 * (strategy == "projective-plane")
    assert max(len(entanglers(circuit)) for circuit in circuits.values()) == own + bell_pairs


@pytest.mark.parametrize("strategy", ["basis-rotation", "projective-plane", "qubit-wise"])
@pytest.mark.parametrize(("encoding", "spin_order"), [("jordan-wigner", "blocked"), ("parity", "interleaved")])
def test_a_named_final_rotation(strategy, encoding, spin_order, rng):
    plan = small_plan(rng, strategy, encoding=encoding, spin_order=spin_order)
    matrices = [ffsim.random.random_unitary(3, seed=seed) for seed in (1, 2)]
    ansatz = hopping_ansatz().assign_parameters(rng.normal(size=5))
    modes = np.zeros((6, 6), complex)
    for spin, matrix in enumerate(matrices):
        own = np.arange(3) + 3 * spin if spin_order == "blocked" else 2 * np.arange(3) + spin
        modes[np.ix_(own, own)] = matrix
    encoder = QuantumCircuit(6)
    for qubit in range(5 * (encoding == "parity")):
        encoder.cx(qubit, qubit + 1)
    whole = ansatz.compose(encoder.inverse()).compose(ffsim.qiskit.OrbitalRotationSpinlessJW(6, modes)).compose(encoder)
    plan = replace(plan, setting_shots=np.full(len(plan.settings), 2))
    if strategy != "qubit-wise":
        assert_measures(plan, submitted(plan, ansatz, final_rotation=matrices), whole)
        return
    shots = 10**9
    plan = replace(plan, setting_shots=np.full(len(plan.settings), shots))
    histograms = fs.collect(plan, ansatz, final_rotation=matrices, seed=1).to_dict(plan)
    for name, circuit, _ in fs.iter_circuits(plan):
        expected = Statevector(whole).evolve(circuit.remove_final_measurements(inplace=False)).probabilities()
        seen = np.array([histograms[name].get(f"{outcome:06b}", 0) for outcome in range(64)]) / shots
        assert (np.abs(seen - expected) <= 5 * np.sqrt(expected / shots) + 1 / shots).all()


@pytest.mark.parametrize("merges", [False, True])
def test_a_reference_runs_the_gates_of_a_named_rotation_at_zero_angles(merges, rng):
    extras = {"merges": merges, "parameters": (0.0,) * 5}
    plan = small_plan(rng, roles=ON_THE_ANSATZ, device=Device(0.01), extras=extras)
    matrix = ffsim.random.random_unitary(3, seed=1)
    values = rng.normal(size=5)
    circuits = submitted(plan, hopping_ansatz(), parameters=values, final_rotation=matrix)
    whole = hopping_ansatz().assign_parameters(values).compose(ffsim.qiskit.OrbitalRotationJW(3, matrix))
    assert_measures(plan, circuits, whole)
    last = len(plan.settings) - 1
    assert entanglers(circuits[last]) == entanglers(circuits[last + 2])


def test_a_reference_that_is_too_wide_to_simulate_is_checked_as_a_determinant(rng, monkeypatch):
    monkeypatch.setattr("fermiscope.execution.references._SIMULATED_QUBITS", 0)
    plan = small_plan(rng, roles=["ansatz-reference"], device=Device(0.01))
    fs.collect(plan, ucj(), reference=ucj(0, final=False))
    with pytest.raises(fs.FermiscopeError, match="no single determinant"):
        fs.collect(plan, ucj(), reference=ucj(0))
    with pytest.warns(fs.FermiscopeWarning, match="too large"):
        fs.collect(plan, ucj(), reference=ucj())


def test_mistakes_are_named(rng):
    plan = small_plan(rng, roles=["ansatz-reference"], device=Device(0.01), extras={"merges": True})
    ansatz = hopping_ansatz().assign_parameters(np.ones(5))
    known = hopping_ansatz().assign_parameters(np.zeros(5))
    moved = hopping_ansatz().assign_parameters([np.pi, 0, 0, 0, 0])
    with_cz = QuantumCircuit(6)
    with_cz.cz(0, 1)
    for state, options, complaint in [
        (ansatz, {}, "give collect reference="),
        (ansatz, {"reference": [0]}, "second circuit"),
        (ansatz, {"reference": moved}, r"gives the determinant with the qubits \[0, 2, 3\]"),
        (ansatz, {"reference": known.compose(with_cz)}, "only the reference has cz"),
        (ansatz.compose(with_cz), {"reference": known}, "only the ansatz has cz"),
        (known.compose(with_cz).compose(with_cz, [2, 1, 0, 3, 4, 5]), {"reference": known}, "only the ansatz"),
        (ansatz, {"reference": known, "final_rotation": np.ones((3, 3))}, "unitary"),
        (ansatz, {"reference": known, "final_rotation": np.eye(6)}, "3 by 3"),
    ]:
        with pytest.raises(fs.FermiscopeError, match=complaint):
            submitted(plan, state, **options)
    with pytest.raises(fs.FermiscopeError, match="does not end in an orbital rotation"):
        submitted(small_plan(rng, device=Device(0.01), extras={"merges": True}), with_cz)
    with pytest.raises(fs.FermiscopeError, match="reference=True"):
        submitted(small_plan(rng), ansatz, reference=known)


def test_the_manifest_gives_roles_and_files_that_sort(rng, tmp_path):
    roles = ["reference", "folded"]
    plan = small_plan(
        rng, "sorted-insertion", roles, extras={"folding": "ansatz and basis change"}, calibration_shots=2
    )
    entries = json.loads(fs.export_circuits(plan, tmp_path).read_text())["circuits"]
    count = len(plan.settings)
    files = [entry["file"] for entry in entries[:count]]
    assert count > 10
    assert files == sorted(files)
    assert entries[1]["id"] == f"{plan.fingerprint}-1"
    assert [(entry["role"], entry.get("calibration", False)) for entry in entries[count - 1 :]] == [
        ("measurement", False),
        ("reference", True),
        ("folded", False),
        ("zeros", True),
        ("ones", True),
        ("odd-ones", True),
        ("odd-zeros", True),
    ]
    plain, tripled = (entanglers(qasm2.load(tmp_path / entries[row]["file"])) for row in (count - 1, count + 1))
    assert len(tripled) == 3 * len(plain) > 0
