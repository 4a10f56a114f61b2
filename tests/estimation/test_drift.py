"""A device whose noise changes from one job to the next."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from noisy_oracles import ExactSampler, device_chances
from oracles import circuit_chances, molecular_matrix, random_hamiltonian, random_state, sampled_counts
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import fermiscope as fs
from fermiscope.diagnostics.drift import runs_disagree
from fermiscope.execution.job_sizes import JobLimits
from fermiscope.plans.counts import Batch
from fermiscope.workflows.stages.orders import as_estimates, joined

DISAGREE = "runs of the same circuit disagree"
HAMILTONIAN = random_hamiltonian(2, (1, 1), np.random.default_rng(1))
STATE = random_state(4, np.random.default_rng(2), (1, 1))
TARGETS = {
    "energy": (HAMILTONIAN, lambda energy: energy),
    "several": ([HAMILTONIAN, replace(HAMILTONIAN, two_body=0 * HAMILTONIAN.two_body)], lambda results: results[0]),
    "spin-summed": (fs.MolecularRDM(HAMILTONIAN), lambda rdms: rdms.expectation(HAMILTONIAN)),
    "pooled": (fs.FermionRDM(2, 4), lambda rdms: rdms.expectation(HAMILTONIAN)),
}


@cache
def planned(name):
    plan = fs.plan(TARGETS[name][0], shots=2_000_000, effort=0.05)
    other = random_state(4, np.random.default_rng(3), (1, 1))
    return plan, np.array(circuit_chances(plan, STATE)), np.array(circuit_chances(plan, other))


def drifting_counts(name, shares, rng):
    """In each job, that share of the shots comes from another state."""
    plan, chances, other = planned(name)
    jobs = [
        sampled_counts(plan, (1 - share) * chances + share * other, rng, str(job)) for job, share in enumerate(shares)
    ]
    return sum(jobs[1:], jobs[0])


@pytest.mark.parametrize("name", TARGETS)
def test_the_error_bar_is_the_scatter_between_jobs(name, rng):
    plan, _, _ = planned(name)
    read = TARGETS[name][1]
    with pytest.warns(fs.FermiscopeWarning, match=f"{DISAGREE}.* 8 groups"):
        results = [read(fs.estimate(plan, drifting_counts(name, rng.uniform(0, 0.2, 8), rng))) for _ in range(40)]
    steady = read(fs.estimate(plan, drifting_counts(name, [0.1] * 8, rng)))
    scatter = np.std([result.value for result in results], ddof=1)
    claimed = np.sqrt(np.mean([result.std_error**2 for result in results]))
    assert scatter > 4 * steady.std_error
    # Eight jobs give Student's t a factor of 1.21.
    assert claimed / 1.21 / scatter == pytest.approx(1, abs=3 / np.sqrt(2 * 40))


@pytest.mark.parametrize("name", ["spin-summed", "pooled"])
def test_elements_of_an_rdm_get_the_scatter_too(name, rng):
    plan, _, _ = planned(name)
    shares = np.linspace(0, 0.3, 4)
    by_job = [fs.estimate(plan, drifting_counts(name, [share], rng)).to_pyscf(1).value for share in shares]
    with pytest.warns(fs.FermiscopeWarning, match=DISAGREE):
        together = fs.estimate(plan, drifting_counts(name, shares, rng)).to_pyscf(1)
    assert together.std_error == pytest.approx(1.62 * np.std(by_job, axis=0, ddof=1) / 2, rel=0.15)


def test_a_steady_device_raises_no_alarm(rng):
    plan, _, _ = planned("energy")
    for jobs in rng.integers(2, 12, 150):
        assert not runs_disagree(drifting_counts("energy", [0.0] * jobs, rng).by_circuit(plan), 4)


def test_repeats_among_imported_measurements():
    flipped = np.array([2000, 2500, 2250, 3050, 2700, 2100])
    runs = [("ZZ", {"00": 50_000 - count, "01": count}) for count in flipped.tolist()]
    plan, counts = fs.import_measurements([*runs, ("XX", {"00": 7, "01": 5})], label_order="qubit-0-last")
    assert (plan.circuits, counts.shots) == (2, 300_012)
    with pytest.warns(fs.FermiscopeWarning, match=f"{DISAGREE}.* 6 groups"):
        found = fs.estimate(plan, counts, observable=SparsePauliOp("ZZ"))
    values = 1 - 2 * flipped / 50_000
    assert found.value == pytest.approx(values.mean())
    assert found.std_error == pytest.approx(1.31 * values.std(ddof=1) / np.sqrt(6), rel=0.01)


@pytest.mark.parametrize("drift", [0, 0.1])
def test_twirls_may_differ_without_drift(drift, rng):
    """Each twirl turns a coherent error one way or the other."""
    plan = fs.plan(SparsePauliOp("Z"), shots=1000)
    for _ in range(30):
        batches = []
        for job in range(4):
            ones = rng.binomial(1000, 0.3 + drift * job + rng.choice([-0.08, 0.08], 24))
            batch = Batch.from_circuits(str(job), [(0, np.uint64([[0], [1]]), np.array([1000 - k, k])) for k in ones])
            batches.append(replace(batch, twirls=np.repeat(np.arange(24), 2)))
        assert runs_disagree(fs.Counts(plan.fingerprint, 1, tuple(batches)).by_circuit(plan), 1) == bool(drift)


@pytest.mark.filterwarnings(f"ignore:{DISAGREE}")
def test_drift_that_each_job_calibrates_does_not_widen_the_bar(rng):
    plan = fs.plan(HAMILTONIAN, strategy="qubit-wise", shots=10**6, calibration_shots=10**5)
    devices = [fs.Device(0, rate, 2 * rate).on_line(4) for rate in (0.005, 0.02, 0.01, 0.015)]
    jobs = [sampled_counts(plan, device_chances(plan, STATE, own), rng, str(own)) for own in devices]
    counts = sum(jobs[1:], jobs[0])
    alone = fs.estimate(plan, jobs[0], correct_readout=True)
    assert fs.estimate(plan, counts, correct_readout=True).std_error < 2 * alone.std_error
    assert fs.estimate(plan, counts).std_error > 4 * alone.std_error


@pytest.mark.parametrize("limits", [{}, {"piece": 4000}, {"circuits": 20}, {"step": 500, "circuits": 100}], ids=str)
def test_every_job_has_the_same_mix_of_circuits(limits, rng):
    measurements = rng.lognormal(9, 1, 30)
    wanted = np.concatenate([measurements, measurements / 4, np.full(8, 2500)]).astype(int)
    kinds = np.repeat([0, 1, 2], [30, 30, 8])
    order = np.column_stack([np.arange(68), 0 * wanted, wanted])
    jobs = JobLimits(**{"shots": 200_000, "circuits": 300} | limits, may_round=True).jobs(order, kinds)
    shots = np.array([job.shots * np.bincount(kinds[job.rows[:, 0]], minlength=3) for job in jobs])
    assert len(jobs) > 2
    # How far through the jobs the shots of each kind have got, at any time.
    assert np.ptp(shots.cumsum(axis=0) / shots.sum(axis=0), axis=1).max() < 0.25
    assert shots[: len(jobs) // 2].any(axis=0).all() and shots[len(jobs) // 2 :].any(axis=0).all()


class Worsening(ExactSampler):
    """Its gates get worse with every job, from half of the planned error to about double."""

    def run(self, pubs, shots):
        self.device = fs.Device(0.002 + 0.006 * self.shots / 10**9).on_line(4)
        self._latest = {}
        return super().run(pubs, shots)


def test_drift_does_not_pass_for_a_correction():
    ansatz = QuantumCircuit(4)
    ansatz.ry(0.8, 1)
    ansatz.cx([1, 1, 2], [0, 2, 3])
    ansatz.x([0, 2])
    vector = np.zeros(16)
    vector[[0b0101, 0b1010]] = np.cos(0.4), np.sin(0.4)
    plan = fs.plan(HAMILTONIAN.to_pauli(), strategy="qubit-wise", extrapolate=True, shots=10**9)
    counts = fs.collect(plan, ansatz, sampler=Worsening(None), quiet=True, max_job_shots=10**8)
    with pytest.warns(fs.FermiscopeWarning, match=DISAGREE):
        energy = fs.estimate(plan, counts)
    exact = (vector @ molecular_matrix(HAMILTONIAN) @ vector).real
    assert abs(energy.value - exact) < abs(energy.raw_value - exact) / 10


def test_stages_that_disagree():
    def stage(value):
        return as_estimates(fs.Estimate(value, 0.01, 1000))

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert joined([0.5, 0.5], [stage(1.0), stage(1.04)]).std_errors == pytest.approx(0.01 / np.sqrt(2))
    with pytest.warns(fs.FermiscopeWarning, match="stages of a measurement disagree"):
        assert joined([0.5, 0.5], [stage(1.0), stage(1.2)]).std_errors == pytest.approx(1.62 * 0.1, rel=0.01)
