from dataclasses import replace

import numpy as np
import pytest
from oracles import assert_standard_normal, random_hamiltonian
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeLimaV2

import fermiscope as fs
from fermiscope.execution.samplers.placement import Placer


class Recording:
    """Passes jobs on, and notes them."""

    def __init__(self, sampler, fail_after=None):
        self.sampler, self.fail_after, self.jobs = sampler, fail_after, []

    def run(self, pubs, shots):
        if len(self.jobs) == self.fail_after:
            raise ConnectionError
        self.jobs.append(([circuit for circuit, _ in pubs], shots))
        return self.sampler.run(pubs, shots=shots)


@pytest.fixture
def problem(rng):
    """The ansatz needs routing, and its swaps are the kind that the transpiler turns into relabellings."""
    ansatz = efficient_su2(4, reps=1, entanglement="full")
    ansatz.swap(0, 3)
    ansatz.swap(1, 3)
    hamiltonian, values = random_hamiltonian(2, (1, 1), rng), rng.normal(size=ansatz.num_parameters)
    plan = fs.plan(hamiltonian, strategy="basis-rotation", shots=20_000, calibration_shots=500)
    return plan, ansatz, values, fs.run(hamiltonian, ansatz.assign_parameters(values), strategy="qubit-wise").exact


def assert_agrees(plan, counts, exact):
    result = fs.estimate(plan, counts, correct_readout=True)
    assert abs(result.value - exact) < 4 * result.std_error < 0.2


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize(
    "make",
    [
        lambda: AerSampler(seed=1),
        lambda: StatevectorSampler(seed=1),
        lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
    ],
)
def test_local_samplers(make, level, problem):
    plan, ansatz, values, exact = problem
    counts = fs.collect(plan, ansatz, sampler=make(), parameters=values, optimization_level=level)
    assert (counts.by_circuit(plan).totals == plan.circuit_shots).all()
    assert_agrees(plan, counts, exact)


@pytest.mark.filterwarnings("ignore:.*go into the systematic error")
@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("placement", ["chosen", "scattered", "transpiled"])
def test_layouts_on_a_fake_ibm_backend(level, placement, problem):
    """The backend's wiring and gates, without its noise, so that any misplaced qubit shows."""
    (plan, ansatz, values, exact), backend, sampler = problem, FakeGuadalupeV2(), Recording(AerSampler(seed=2))
    options = {"initial_layout": [7, 0, 2, 4]} if placement == "scattered" else {}
    ansatz = transpile(ansatz, backend, seed_transpiler=0) if placement == "transpiled" else ansatz
    assert_agrees(
        plan,
        fs.collect(
            plan, ansatz, sampler=sampler, parameters=values, backend=backend, optimization_level=level, **options
        ),
        exact,
    )
    read = set()
    for circuit in (circuit for circuits, _ in sampler.jobs for circuit in circuits):
        for step in circuit.data:
            assert backend.target.instruction_supported(
                step.name, tuple(circuit.find_bit(q).index for q in step.qubits)
            )
        read.add(tuple(circuit.find_bit(step.qubits[0]).index for step in circuit.data if step.name == "measure"))
    assert len(read) == 1 and (placement != "scattered" or read == {(7, 0, 2, 4)})


@pytest.mark.filterwarnings("ignore:.*go into the systematic error")
@pytest.mark.parametrize("level", range(4))
def test_ibms_own_sampler_with_noise(level):
    operator = SparsePauliOp(["ZZI", "XXX", "IIZ"], [1, 0.3, 2])
    ansatz = QuantumCircuit(3)
    ansatz.x([0, 2])
    ansatz.measure_all()
    plan, sampler = fs.plan(operator, shots=9000, calibration_shots=2000), RuntimeSampler(mode=FakeLimaV2())
    sampler.options.simulator.seed_simulator = 5
    counts = fs.collect(plan, ansatz, sampler=sampler, optimization_level=level)
    raw, corrected = fs.estimate(plan, counts), fs.estimate(plan, counts, correct_readout=True)
    assert 9000 <= counts.shots <= 9900 and abs(corrected.value + 3) < 4 * corrected.std_error < raw.value + 3


def test_a_vqe_loop_transpiles_once(problem, monkeypatch):
    (plan, ansatz, values, _), sampler, built = problem, AerSampler(seed=0), []
    original = Placer._placed
    monkeypatch.setattr(Placer, "_placed", lambda *a, **k: built.append(1) or original(*a, **k))
    for scale in (1, 0.5, -1):
        by_name = {parameter.name: scale * value for parameter, value in zip(ansatz.parameters, values, strict=True)}
        exact = fs.run(plan.target, ansatz.assign_parameters(scale * values), strategy="qubit-wise").exact
        assert_agrees(plan, fs.collect(plan, ansatz, sampler=sampler, parameters=by_name), exact)
    assert len(built) == 1 + plan.circuits
    ansatz.x(0)
    fs.collect(replace(plan, setting_shots=plan.setting_shots // 2), ansatz, sampler=sampler, parameters=values)
    assert len(built) == 2 + plan.circuits


@pytest.mark.parametrize("step", [None, 400])
def test_job_limits_and_resuming(step, problem, tmp_path):
    plan, ansatz, values, _ = problem
    options = {
        "parameters": values,
        "path": tmp_path / "counts",
        "max_job_shots": 3000,
        "max_job_circuits": 5,
        "shot_step": step,
    }
    first, second = Recording(AerSampler(), fail_after=3), Recording(AerSampler())
    with pytest.raises(ConnectionError):
        fs.collect(plan, ansatz, sampler=first, **options)
    counts = fs.collect(plan, ansatz, sampler=second, **options)
    jobs = first.jobs + second.jobs
    assert all(len(circuits) <= 5 and len(circuits) * shots <= 3000 for circuits, shots in jobs)
    assert sum(len(circuits) * shots for circuits, shots in jobs) == counts.shots
    totals = counts.by_circuit(plan).totals
    if step:
        assert (totals == -(-plan.circuit_shots // step) * step).all()
    else:  # each of the two calls may round up by a tenth, to mix the calibration into every job
        assert (totals >= plan.circuit_shots).all() and counts.shots < 1.1**2 * plan.shots
    assert fs.collect(plan, ansatz, sampler=Recording(None, fail_after=0), **options).shots == counts.shots
    with pytest.raises(fs.FermiscopeError, match="other parameters"):
        fs.collect(plan, ansatz, sampler=second, **options | {"parameters": values + 1e-9})


@pytest.mark.parametrize("make", [AerSampler, StatevectorSampler])
def test_a_seeded_sampler_does_not_correlate_the_circuits(make):
    """X and Z have the same distribution here, so a shared random stream would double the variance."""
    ansatz = QuantumCircuit(1)
    ansatz.ry(np.pi / 4, 0)
    plan, options = fs.plan(SparsePauliOp(["X", "Z"]), shots=800), {"backend": AerSimulator(), "max_job_shots": 100}
    results = [fs.estimate(plan, fs.collect(plan, ansatz, sampler=make(seed=seed), **options)) for seed in range(60)]
    assert_standard_normal([(result.value - np.sqrt(2)) / result.std_error for result in results])


def test_mistakes_are_caught_before_any_job(problem):
    plan, ansatz, values, _ = problem
    for state, options, complaint in [
        (ansatz, {}, "has 16 parameters"),
        (ansatz, {"parameters": {"x": 1}}, "names"),
        (QuantumCircuit(3), {}, "has 3 qubits"),
        ("ground", {}, "needs a preparation circuit"),
        (ansatz, {"parameters": values, "backend": FakeLimaV2(), "initial_layout": [0, 0, 1, 2]}, "4 distinct"),
    ]:
        with pytest.raises(fs.FermiscopeError, match=complaint):
            fs.collect(plan, state, sampler=Recording(None, fail_after=0), **options)
