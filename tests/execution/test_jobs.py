"""Jobs on a mock service, and samplers that could give a false error bar."""

import pickle
import signal
import subprocess
import sys
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.primitives.containers import DataBin, SamplerPub, SamplerPubResult
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeLimaV2
from qiskit_ibm_runtime.utils.validations import validate_rzz_pubs

import fermiscope as fs
from fermiscope.execution.job_sizes import JobLimits
from fermiscope.execution.samplers.providers import with_small_rzz

OPERATOR = SparsePauliOp(["XX", "YY", "ZZ"], [1, 0.5, 0.25])


def small_problem():
    state = QuantumCircuit(2)
    state.ry(1.0, 0)
    state.cx(0, 1)
    plan = fs.plan(OPERATOR, strategy="qubit-wise")
    return replace(plan, setting_shots=np.array([300, 200, 100])), state


class Service:
    """A sampler whose jobs are files. `troubles` maps a job's id to what waiting for it does first."""

    def __init__(self, folder, troubles=()):
        self.folder = Path(folder)
        self.troubles = dict(troubles)
        self.failed = set()

    @property
    def submitted(self):
        return len(list(self.folder.glob("job-*")))

    def run(self, pubs, shots):
        name = f"job-{self.submitted}"
        result = StatevectorSampler(seed=np.random.default_rng(self.submitted)).run(pubs, shots=shots).result()
        (self.folder / name).write_bytes(pickle.dumps([answer.data.c for answer in result]))
        return self.job(name)

    def job(self, name):
        service = self

        class Job:
            def job_id(self):
                return name

            def status(self):
                return "ERROR" if name in service.failed else "DONE"

            def result(self):
                if name in service.failed:
                    raise RuntimeError("the fridge warmed up")
                if service.troubles.get(name):
                    service.troubles[name].pop()()
                arrays = pickle.loads((service.folder / name).read_bytes())
                return [SamplerPubResult(DataBin(c=array)) for array in arrays]

        return Job()


def drop():
    raise RuntimeError("the provider's own error") from ConnectionResetError()


@pytest.fixture(autouse=True)
def no_delays(monkeypatch):
    monkeypatch.setattr("fermiscope.execution.samplers.waiting.RETRY_SECONDS", (0, 0))


def test_a_killed_process_loses_no_job(tmp_path):
    code = (
        "import os, sys, fermiscope as fs; from test_jobs import Service, small_problem;"
        f"service = Service(sys.argv[1], {{'job-1': [lambda: os.kill(os.getpid(), {int(signal.SIGKILL)})]}});"
        "fs.collect(*small_problem(), sampler=service, path=sys.argv[1] + '/counts')"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path], cwd=Path(__file__).parent, capture_output=True)
    assert done.returncode == -signal.SIGKILL
    assert b"submitting 3 jobs, 600 shots" in done.stderr
    plan, state = small_problem()
    with pytest.warns(fs.FermiscopeWarning, match="job-1, job-2 have not been fetched"):
        assert fs.load_counts(tmp_path / "counts", plan).shots == 300
    service = Service(tmp_path)
    counts = fs.collect(plan, state, sampler=service, path=tmp_path / "counts")
    assert (service.submitted, counts.by_circuit(plan).totals[:3].tolist()) == (3, [300, 200, 100])
    assert fs.load_counts(tmp_path / "counts", plan).to_dict(plan) == counts.to_dict(plan)


def test_submitting_and_fetching_apart(tmp_path):
    plan, state = small_problem()
    service = Service(tmp_path)
    path = tmp_path / "counts"
    for _ in range(2):
        assert fs.collect(plan, state, sampler=service, path=path, wait=False).shots == 0
    assert service.submitted == 3
    with pytest.raises(fs.FermiscopeError, match="waits for a sampler's jobs"):
        fs.collect(plan, state, path=path)
    with pytest.raises(fs.FermiscopeError, match="cannot look up a job"):
        fs.collect(plan, state, sampler=AerSampler(), path=path)
    result = fs.estimate(plan, fs.fetch(plan, path, Service(tmp_path).job))
    assert abs(result.value - Statevector(state).expectation_value(OPERATOR).real) < 4 * result.std_error
    assert result.shots == 600


def test_jobs_that_cannot_be_looked_up_are_run_again_on_request(tmp_path):
    plan, state = small_problem()
    fs.collect(plan, state, sampler=Service(tmp_path), path=tmp_path / "counts", wait=False)
    with pytest.warns(fs.FermiscopeWarning, match="runs its circuits again"):
        assert fs.collect(plan, state, sampler=AerSampler(), path=tmp_path / "counts", resubmit=True).shots == 600
    assert fs.load_counts(tmp_path / "counts", plan).shots == 600


def test_dropped_connections_are_retried(tmp_path):
    plan, state = small_problem()
    service = Service(tmp_path, {"job-0": [drop] * 2, "job-1": [drop] * 3})
    with pytest.raises(RuntimeError) as caught:
        fs.collect(plan, state, sampler=service, path=tmp_path / "counts")
    assert caught.value.counts.shots == 400
    assert "not fetched: job-1" in " ".join(caught.value.__notes__)
    assert fs.collect(plan, state, sampler=service, path=tmp_path / "counts").shots == 600
    assert service.submitted == 3


def test_a_failed_job_is_the_only_one_to_run_again(tmp_path):
    plan, state = small_problem()
    service = Service(tmp_path)
    service.failed.add("job-0")
    with pytest.raises(RuntimeError, match="fridge") as caught:
        fs.collect(plan, state, sampler=service, path=tmp_path / "counts")
    assert caught.value.counts.shots == fs.load_counts(tmp_path / "counts", plan).shots == 300
    assert fs.collect(plan, state, sampler=service, path=tmp_path / "counts").shots == 600
    assert service.submitted == 4


@pytest.mark.parametrize(("circuits", "spread"), [(5, 1), (36, 1), (36, 2.5), (120, 1.5)])
def test_rounding_leaves_few_jobs(circuits, spread, rng):
    wanted = np.ceil(rng.lognormal(7, spread, circuits)).astype(np.int64)
    order = np.column_stack([np.arange(circuits), np.zeros_like(wanted), wanted])
    jobs = JobLimits(5_000_000, 300, piece=100_000, may_round=True).jobs(order)
    given = sum(job.shots * np.bincount(job.rows[:, 0], minlength=circuits) for job in jobs)
    assert len(jobs) <= 3
    assert (given >= wanted).all()
    assert given.sum() <= 1.1 * wanted.sum()
    assert all(job.shots <= 100_000 and len(job.rows) <= 300 for job in jobs)


def test_a_backend_with_caps_and_no_memory():
    class Sparing(AerSimulator):
        MAX_SHOTS = 150
        max_circuits = 2

        def run(self, circuits, shots):
            assert shots <= 150
            assert len(circuits) <= 2
            return super().run(circuits, shots=shots)

    plan, _ = small_problem()
    state = QuantumCircuit(2)
    state.x(0)
    counts = fs.collect(plan, state, sampler=BackendSamplerV2(backend=Sparing()))
    assert {"01": 100} in counts.to_dict(plan).values()
    assert counts.shots == 600


def test_a_cap_that_is_not_stated_is_explained():
    class Refusing:
        def run(self, pubs, shots):
            raise ValueError("too many shots")

    with pytest.raises(fs.FermiscopeError, match="max_circuit_shots"):
        fs.collect(*small_problem(), sampler=Refusing())


def coin(shots):
    """Its reset makes Aer simulate shot by shot."""
    state = QuantumCircuit(2)
    state.h(0)
    state.cx(0, 1)
    state.reset(0)
    return fs.plan(SparsePauliOp("ZI"), shots=shots), state


@pytest.mark.parametrize(
    "make",
    [
        lambda: AerSampler(options={"run_options": {"seed_simulator": 1}}),
        lambda: AerSampler(options={"backend_options": {"seed_simulator": 1}}),
        lambda: BackendSamplerV2(backend=AerSimulator(seed_simulator=1)),
        lambda: RuntimeSampler(mode=AerSimulator(), options={"simulator": {"seed_simulator": 1}}),
    ],
)
def test_each_job_has_its_own_seed_wherever_it_is_kept(make):
    plan, state = coin(600)
    sampler = make()
    options = {"sampler": sampler, "max_job_shots": 100}
    first, second = (fs.collect(plan, state, **options) for _ in range(2))
    assert len({int(batch.tallies[0]) for batch in first.batches}) > 2
    assert first.to_dict(plan) == second.to_dict(plan)


def test_copies_of_a_circuit_never_count_the_same_shots_twice():
    class Hiding:
        def __init__(self, sampler):
            self.run = lambda pubs, shots: sampler.run(pubs, shots=shots)

    plan, state = coin(4600)
    assert fs.collect(plan, state, sampler=AerSampler(), shot_step=2300).shots == 4600
    seeded = RuntimeSampler(mode=AerSimulator(), options={"simulator": {"seed_simulator": 1}})
    assert fs.collect(plan, state, sampler=seeded, shot_step=2300).shots == 4600
    for sampler, distinct in [(seeded, 2300), (AerSampler(), 2300 + 2113)]:
        with pytest.warns(fs.FermiscopeWarning, match="reuses its random numbers"):
            counts = fs.collect(plan, state, sampler=Hiding(sampler), backend=AerSimulator(), shot_step=2300)
        assert counts.shots == distinct


@pytest.mark.parametrize("choice", [None, False])
@pytest.mark.filterwarnings("ignore:.*go into the systematic error")
def test_gates_are_twirled_unless_the_user_chose(choice, tmp_path, capsys):
    plan, state = small_problem()
    sampler = RuntimeSampler(mode=FakeLimaV2(), options={"twirling": {"enable_gates": choice}})
    before = deepcopy(sampler.options)
    plan = fs.plan(SparsePauliOp("ZZ"), shots=64)
    fs.collect(plan, state, sampler=sampler, path=tmp_path / "counts")
    assert sampler.options == before
    (batch,) = fs.load_counts(tmp_path / "counts", plan).batches
    assert batch.twirls is None if choice is False else np.bincount(batch.twirls, batch.tallies).tolist() == [2] * 32
    assert "1 job, 64 shots, about 2 s of device time" in capsys.readouterr().err


@pytest.mark.parametrize("angle", [-4.0, -0.2, 0.0, 2.0, 7.0])
@pytest.mark.filterwarnings("ignore:.*go into the systematic error")
def test_fractional_gates_keep_to_their_range(angle):
    class Validating:
        backend = FakeFractionalBackend()

        def run(self, pubs, shots):
            validate_rzz_pubs([SamplerPub.coerce(pub, shots) for pub in pubs])
            assert all(circuit.count_ops()["rzz"] == 1 for circuit, _ in pubs)
            return StatevectorSampler().run(pubs, shots=shots)

    state = QuantumCircuit(2)
    state.h([0, 1])
    state.rzz(Parameter("t"), 0, 1)
    fs.collect(fs.plan(SparsePauliOp("XI"), shots=2), state, sampler=Validating(), parameters=[angle])
    bound = state.assign_parameters([angle])
    assert Operator(with_small_rzz(bound)).equiv(bound)
