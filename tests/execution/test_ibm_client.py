"""Every documented route to an IBM device, through IBM's real client."""

import ffsim
import numpy as np
import pytest
import qiskit_ibm_runtime
from ibm_service import IBMService
from pyscf import fci, gto, mcscf, scf
from qiskit import QuantumCircuit, qpy
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2, FakeMiami

import fermiscope as fs
from fermiscope.execution.samplers import ibm

OPERATOR = SparsePauliOp(["ZI", "XX"], [1, 0.5])
STATE = QuantumCircuit(2)
STATE.ry(0.7, 0)
STATE.cx(0, 1)
EXACT = Statevector(STATE).expectation_value(OPERATOR).real
FEW_TWIRLS = {"twirling": {"num_randomizations": 4}}

pytestmark = pytest.mark.filterwarnings("ignore:.*go into the systematic error")


@pytest.fixture
def cloud(monkeypatch):
    monkeypatch.setattr("fermiscope.execution.samplers.waiting.RETRY_SECONDS", (0, 0))
    monkeypatch.setattr("fermiscope.execution.samplers.sampler_options._TWIRLS", 8)  # each is a simulation
    return IBMService(FakeManilaV2(), monkeypatch)


@pytest.fixture
def backend(cloud):
    return cloud.client().backend(cloud.name)


def small_plan():
    return fs.plan(OPERATOR, strategy="qubit-wise", shots=4000)


def assert_right(plan, counts):
    energy = fs.estimate(plan, counts)
    assert abs(energy.value - EXACT) < 4 * energy.std_error < 0.15


@pytest.mark.parametrize("route", ["backend", "sampler", "wrapped"])
def test_collect_needs_only_the_backend(route, backend):
    given = {"backend": backend, "sampler": backend, "wrapped": BackendSamplerV2(backend=backend)}[route]
    counts = fs.collect(small_plan(), STATE, quiet=True, **{"backend" if route == "backend" else "sampler": given})
    assert_right(small_plan(), counts)
    assert all(batch.twirls is not None for batch in counts.batches)


def test_the_estimator_mitigates_and_pays_once(backend, cloud, tmp_path):
    def estimate():
        estimator = fs.Estimator(backend=backend, shots=4000, quiet=True, path=tmp_path / "jobs")
        return estimator.run([(STATE, OPERATOR)]).result()[0]

    first = estimate()
    paid = len(cloud.jobs)
    assert abs(first.data.evs - EXACT) < 4 * first.data.stds < 0.3
    assert first.metadata["coefficients_from"] == ["simulation"]
    assert estimate().data.evs == first.data.evs and len(cloud.jobs) == paid


def test_the_estimator_resumes_after_an_outage(backend, cloud, tmp_path):
    options = {"backend": backend, "shots": 4000, "mitigate": False, "quiet": True, "path": tmp_path}
    cloud.outages = 100
    with pytest.raises(Exception, match="connection reset"):
        fs.Estimator(**options).run([(STATE, OPERATOR)])
    cloud.outages = 0
    paid = len(cloud.jobs)
    data = fs.Estimator(**options).run([(STATE, OPERATOR)]).result()[0].data
    assert abs(data.evs - EXACT) < 4 * data.stds and len(cloud.jobs) == paid > 0


def test_the_solver_pays_once(backend, cloud, tmp_path):
    mean_field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1.2", verbose=0)).run()

    def solve(rounding):
        circuit = QuantumCircuit(4)
        circuit.ry(-0.4826 + rounding, 1)
        circuit.cx([1, 1, 2], [0, 2, 3])
        circuit.x([0, 2])
        method = mcscf.CASCI(mean_field, 2, 2)
        options = {"shots_per_iteration": 6000, "effort": 0.1, "mitigate": False, "path": tmp_path}
        method.fcisolver = fs.PySCFSolver(lambda _: circuit, backend=backend, **options)
        return method.fcisolver.energy(method.run())

    first = solve(0)
    paid = len(cloud.jobs)
    assert abs(first.value - fci.FCI(mean_field).kernel()[0]) < 4 * first.std_error < 0.05
    assert solve(1e-12).value == pytest.approx(first.value) and len(cloud.jobs) == paid > 0


def test_submit_and_fetch_on_the_command_line(cloud, cli, monkeypatch, tmp_path):
    service = cloud.client()
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", lambda: service)  # in place of a saved account
    with (tmp_path / "state.qpy").open("wb") as stream:
        qpy.dump(STATE, stream)
    (tmp_path / "sum.txt").write_text("1 Z1\n0.5 X0 X1\n")
    cli("plan sum.txt --device ibm:ibm_manila --ansatz state.qpy --shots 4000 -o plan.json")
    waiting = cli("submit plan.json --state state.qpy --sampler ibm:ibm_manila -o counts.jsonl --json")
    assert (waiting["jobs"], waiting["shots"]) == (list(cloud.jobs), 0)
    cli("fetch plan.json counts.jsonl --sampler ibm:ibm_manila")
    result = cli("estimate plan.json counts.jsonl --json")
    assert abs(result["value"] - EXACT) < 4 * result["std_error"] < 0.3


@pytest.mark.parametrize("resubmit", [False, True])
def test_a_look_up_during_an_outage_is_never_paid_for_again(resubmit, backend, cloud, tmp_path):
    options = {"backend": backend, "path": tmp_path / "counts", "quiet": True}
    fs.collect(small_plan(), STATE, wait=False, **options)
    paid = len(cloud.jobs)
    cloud.outages = 100
    with pytest.raises(Exception, match="connection reset"):
        fs.collect(small_plan(), STATE, resubmit=resubmit, **options)
    cloud.outages = 2
    assert_right(small_plan(), fs.fetch(small_plan(), tmp_path / "counts", cloud.client()))
    assert len(cloud.jobs) == paid


def test_a_failed_job_runs_again_even_while_the_caller_handles_an_outage(backend, cloud, tmp_path):
    options = {"backend": backend, "path": tmp_path / "counts", "quiet": True}
    fs.collect(small_plan(), STATE, wait=False, **options)
    cloud.failed.add("job0")
    try:
        raise ConnectionError
    except ConnectionError:
        with pytest.warns(fs.FermiscopeWarning, match="job0 gave no counts.*fridge"):
            assert_right(small_plan(), fs.collect(small_plan(), STATE, **options))


def test_an_empty_result_names_its_job(backend, cloud):
    cloud.empty.add("job0")
    with pytest.raises(fs.FermiscopeError, match="the job job0 is finished, but the service has no result"):
        fs.collect(small_plan(), STATE, backend=backend, quiet=True)


def test_no_job_takes_three_hours(monkeypatch, tmp_path):
    cloud = IBMService(FakeMiami(), monkeypatch)
    backend = cloud.client().backend(cloud.name)
    plan = fs.plan(SparsePauliOp("ZI"), shots=4_000_000)
    fs.collect(plan, STATE, backend=backend, path=tmp_path / "counts", wait=False, quiet=True)
    shots = [sum(program.shots * item.size() for item in program.items) for program in map(cloud.program, cloud.jobs)]
    assert sum(shots) >= plan.shots
    assert 1.5 < max(shots) * backend.default_rep_delay / 3600 < 3


def test_a_job_holds_each_template_once_and_keeps_to_its_size(monkeypatch, tmp_path):
    cloud = IBMService(FakeGuadalupeV2(), monkeypatch)
    monkeypatch.setattr(ibm, "_MOST_BYTES", 6e5)
    operator = ffsim.random.random_ucj_op_spin_balanced(3, n_reps=1, seed=1)
    state = QuantumCircuit(6)
    state.append(ffsim.qiskit.PrepareHartreeFockJW(3, (1, 1)), range(6))
    state.append(ffsim.qiskit.UCJOpSpinBalancedJW(operator), range(6))
    plan = fs.plan(fs.QubitRDM(2, 6), shots=24_000)
    options = {"backend": cloud.client().backend(cloud.name), "wait": False, "quiet": True}
    fs.collect(plan, state, path=tmp_path / "counts", **options)
    assert len(cloud.jobs) > 1 and 3e5 < max(cloud.sizes) < 6e5 * 50 / 40

    fs.collect(fs.plan(SparsePauliOp("ZIIIII"), shots=200), state, path=tmp_path / "copies", shot_step=100, **options)
    (item,) = cloud.program(list(cloud.jobs)[-1]).items
    assert item.shape[1] == 2


def test_the_local_mode_runs_every_twirl_of_a_circuit_without_two_qubit_gates():
    plan = fs.plan(OPERATOR, strategy="qubit-wise", shots=4000, calibration_shots=320)
    sampler = SamplerV2(mode=AerSimulator(), options=FEW_TWIRLS)
    counts = fs.collect(plan, STATE, sampler=sampler, backend=FakeManilaV2(), shot_step=160, quiet=True)
    assert counts.to_dict(plan)[f"{plan.fingerprint}-ones"] == {"11": 160}
    assert_right(plan, counts)
    assert np.ptp(np.concatenate([batch.twirls for batch in counts.batches])) > 4
