"""Samplers by name, and the commands that use them."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeLimaV2
from test_jobs import small_problem

import fermiscope as fs
from fermiscope.execution.samplers.named_samplers import named_sampler
from fermiscope.execution.samplers.providers import backend_of

SERVICE = """
from test_jobs import Service
def service():
    return Service(".")
def failing():
    made = Service(".")
    made.failed.add("job-1")
    return made
"""


@pytest.mark.filterwarnings("ignore:.*go into the systematic error", "ignore:.*is it a percentage")
def test_aer_puts_each_rate_on_its_own_qubits():
    state = QuantumCircuit(3)
    state.x(0)
    state.cx(0, 1)
    state.cx(1, 2)
    device = fs.Device([0, 0.15], 0, [0.05, 0, 0], qubits=[4, 3, 2])
    plan = fs.plan(fs.QubitRDM(1, 3), device=device, shots=30_000)
    counts = fs.collect(plan, state, sampler="aer", device="planned", seed=1)
    for word, expected in [("IIZ", -0.9), ("IZI", -0.8), ("ZII", -0.8)]:
        found = fs.estimate(plan, counts, observable=SparsePauliOp(word), mitigate=False)
        assert found.value == pytest.approx(expected, abs=4 * found.std_error)


def test_the_planned_noise_on_the_built_in_simulator():
    plan = fs.plan(fs.example("h2"), strategy="basis-rotation", device=fs.Device(0.01, 0.02, 0.03), shots=5000)
    planned, given, ideal = (fs.collect(plan, device=device, seed=1) for device in ("planned", plan.device, None))
    assert planned.to_dict(plan) == given.to_dict(plan)
    assert fs.estimate(plan, planned).kept_fraction < 0.9 < fs.estimate(plan, ideal).kept_fraction


@pytest.mark.filterwarnings("ignore:.*go into the systematic error")
def test_a_fake_backend_has_the_noise_of_its_whole_model():
    plan = fs.plan(SparsePauliOp("ZZ"), shots=5000)
    _, state = small_problem()
    state.delay(8000, 0)
    whole = BackendSamplerV2(backend=FakeLimaV2(), options={"seed_simulator": 1})
    expected = fs.collect(plan, state, sampler=whole, initial_layout=[4, 3])
    named = fs.collect(plan, state, sampler="fake:lima", seed=1, initial_layout=[4, 3])
    assert named.to_dict(plan) == expected.to_dict(plan)
    assert 0.7 < fs.estimate(plan, named).value < 0.95


def test_ibms_backends_come_from_the_saved_account(monkeypatch):
    backends = {"ibm_lima": FakeLimaV2()}
    monkeypatch.setattr(
        "qiskit_ibm_runtime.QiskitRuntimeService", lambda: SimpleNamespace(backend=backends.__getitem__)
    )
    assert backend_of(named_sampler("ibm:ibm_lima")).name == "fake_lima"
    with pytest.raises(fs.FermiscopeError, match="no backend 'other'"):
        named_sampler("ibm:other")


def test_mistakes_are_named(tmp_path):
    plan, state = small_problem()
    (tmp_path / "empty.py").write_text("")
    (tmp_path / "broken.py").write_text("1 / 0")
    for options, complaint in [
        ({"sampler": "lima"}, "aer, fake:NAME"),
        ({"sampler": f"{tmp_path}/absent.py:make"}, "no such file"),
        ({"sampler": f"{tmp_path}/empty.py:make"}, "has no sampler 'make'"),
        ({"sampler": f"{tmp_path}/broken.py:make"}, "ZeroDivisionError"),
        ({"sampler": f"{tmp_path}/empty.py:make", "seed": 1}, "for a simulator"),
        ({"sampler": "fake:lima", "device": fs.Device(0.01)}, "has its own noise"),
        ({"device": "planned"}, "without a device"),
    ]:
        with pytest.raises(fs.FermiscopeError, match=complaint):
            fs.collect(plan, state, **options)
    with pytest.raises(fs.FermiscopeError, match="untranspiled"):
        fs.collect(plan, transpile(state, FakeLimaV2()), sampler="aer", device=fs.Device(0.01))


def test_submit_and_fetch(cli):
    plan, state = small_problem()
    fs.save_plan(plan, "plan")
    qasm2.dump(state, "state.qasm")
    Path("mock.py").write_text(SERVICE)
    submit = "submit plan -o counts --state state.qasm --sampler mock.py:service --json"
    assert cli(submit) == cli(submit) == {"jobs": ["job-0", "job-1", "job-2"], "shots": 0}
    assert cli("fetch plan counts --sampler mock.py:failing --json")["shots"] == 400
    assert "job-1 gave no counts" in cli.stderr
    assert cli(submit) == {"jobs": ["job-3"], "shots": 400}
    assert cli("fetch plan counts --sampler mock.py:service --json")["shots"] == 600


def test_a_providers_error_is_one_line_that_says_how_to_go_on(cli, monkeypatch):
    monkeypatch.setattr("fermiscope.execution.samplers.providers.announce", lambda *jobs: None)
    plan, state = small_problem()
    fs.save_plan(plan, "plan")
    qasm2.dump(state, "state.qasm")
    Path("mock.py").write_text(SERVICE)
    line = cli("collect plan -o counts --state state.qasm --sampler mock.py:failing", fails=True)
    assert "the fridge warmed up" in line
    assert "the same call resumes" in line


@pytest.mark.parametrize("reference", ["0", "known.qasm"])
def test_a_noisy_preparation_on_the_command_line(reference, cli):
    ansatz = QuantumCircuit(4)
    ansatz.ry(Parameter("t"), 1)
    for control, target in [(1, 0), (1, 2), (2, 3)]:
        ansatz.cx(control, target)
    ansatz.x([0, 2])
    with Path("ansatz.qpy").open("wb") as stream:
        qpy.dump(ansatz, stream)
    qasm2.dump(ansatz.assign_parameters([0]), "known.qasm")
    np.save("turn.npy", [[0.96, -0.28], [0.28, 0.96]])
    Path("device.json").write_text(json.dumps({"two_qubit_error": 0.01, "one_read_as_zero": 0.02}))
    Path("h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.74\n")
    cli("plan h2.xyz --basis sto-3g --device device.json --reference --determinant 0,2 --merge -o plan")
    preparation = f"--state ansatz.qpy --parameters -0.2 --reference {reference} --final-rotation turn.npy"
    cli(f"collect plan -o noisy {preparation} --sampler aer --device planned --seed 1")
    cli(f"collect plan -o ideal {preparation} --seed 1")
    noisy, ideal = (cli(f"estimate plan {name} --json") for name in ("noisy", "ideal"))
    error = np.linalg.norm([noisy["std_error"], noisy["systematic_error"], ideal["std_error"]])
    assert abs(noisy["value"] - ideal["value"]) < 3 * error < noisy["raw_value"] - ideal["value"]
