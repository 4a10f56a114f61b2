"""`Estimator` as Qiskit specifies one, against Qiskit's exact estimator."""

import copy
import warnings

import numpy as np
import pytest
from oracles import assert_standard_normal, in_sector, qiskit_operator, random_hamiltonian, random_state
from qiskit import AncillaRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, efficient_su2, real_amplitudes
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator, StatevectorSampler
from qiskit.providers import JobStatus
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

import fermiscope as fs
from fermiscope.toolkits.qiskit import planner as qiskit_planner

SPINS = SparsePauliOp(["XXI", "IYY", "ZIZ", "IXI", "III"], [1.0, -0.7, 0.4, 0.9, 2.0])


@pytest.fixture
def plans(monkeypatch):
    """Every plan that is made."""
    made = []
    plan_from = qiskit_planner.plan_from
    monkeypatch.setattr(qiskit_planner, "plan_from", lambda request: made.append(plan_from(request)) or made[-1])
    return made


def preparing(vector):
    circuit = QuantumCircuit(len(vector).bit_length() - 1)
    circuit.initialize(vector)
    return circuit


def molecule(rng, orbitals=2, encoding="jordan-wigner"):
    return qiskit_operator(random_hamiltonian(orbitals, None, rng).to_pauli(encoding))


def assert_right(result, exact, precision):
    assert result.data.evs.shape == result.data.stds.shape == np.shape(exact)
    assert np.all(np.abs(result.data.evs - exact) <= 4.5 * result.data.stds + 1e-7)
    assert np.all(result.data.stds <= precision)


def checked(estimator, pub, precision=0.02):
    [result] = estimator.run([pub], precision=precision).result()
    assert_right(result, StatevectorEstimator().run([pub]).result()[0].data.evs, precision)
    return result


@pytest.mark.parametrize(
    ("observables", "shape"),
    [
        (SPINS, ()),
        (SPINS, (1,)),
        (SPINS, (2, 2)),
        ([SPINS, "ZZZ", Pauli("-XYZ")], ()),
        ([SPINS, "ZZZ", {"XII": 0.5, "III": 1}], (3,)),
        ([[SPINS], ["III"], [SPINS], ["IIY"]], (2,)),
        ([[[SPINS, "YII"]]], (2, 1, 1)),
        (SPINS, (0,)),
    ],
)
def test_observables_and_parameters_broadcast(observables, shape, rng):
    ansatz = efficient_su2(3, reps=1)
    checked(fs.Estimator(seed=1), (ansatz, observables, rng.uniform(0, 6, (*shape, ansatz.num_parameters))))


def test_the_job_and_its_results_are_as_qiskit_specifies():
    first, second = Parameter("b"), Parameter("a")
    circuit = QuantumCircuit(2, metadata={"name": "mine"})
    circuit.ry(first, 0)
    circuit.ry(second, 1)
    estimator = fs.Estimator(seed=1, default_precision=0.05)
    pubs = [(circuit, "IZ", {first: 0.4, second: 2.0}, 0.002), (circuit, "IZ", [2.0, 0.4])]
    job = estimator.run(iter(pubs), precision=0.01)
    assert isinstance(estimator, BaseEstimatorV2) and job.status() is JobStatus.DONE and job.job_id()
    [by_default] = estimator.run(pubs[1:]).result()
    results = [*job.result(), by_default]
    for result, precision in zip(results, (0.002, 0.01, 0.05), strict=True):
        assert_right(result, np.cos(0.4), precision)
        assert (result.metadata["target_precision"], result.metadata["circuit_metadata"]) == (
            precision,
            {"name": "mine"},
        )
    assert sum(result.metadata["shots"] for result in results) == estimator.shots
    assert len(estimator.run([]).result()) == 0


def test_without_a_precision_the_shots_are_qiskits_or_the_users():
    circuit = real_amplitudes(3, reps=1).assign_parameters(np.arange(6))
    small, large = (fs.Estimator(seed=1).run([(circuit, each)]).result()[0] for each in ("IXZ", 10 * SPINS))
    assert 4096 <= small.metadata["shots"] < 3 * 4096
    assert large.data.stds <= large.metadata["target_precision"] == 1 / 64
    for strategy in ("qubit-wise", "pauli-shadows"):
        [fixed] = fs.Estimator(seed=1, shots=5000, strategy=strategy).run([(circuit, SPINS)]).result()
        assert (fixed.metadata["shots"], fixed.metadata["strategies"]) == (5000, [strategy])
        assert_right(fixed, Statevector(circuit).expectation_value(SPINS).real, 0.2)


def test_constants_take_no_shots_and_projectors_are_expanded():
    circuit = QuantumCircuit(2)
    circuit.ry(1.0, 0)
    estimator = fs.Estimator(seed=1)
    [constant] = estimator.run([(circuit, [SparsePauliOp("II", -1.5), "II"])]).result()
    assert (constant.data.evs.tolist(), constant.data.stds.tolist(), estimator.shots) == ([-1.5, 1], [0, 0], 0)
    [result] = estimator.run([(circuit, SparseObservable("+1"))], precision=0.005).result()
    assert_right(result, np.sin(0.5) ** 2 / 2, 0.005)


def test_plans_are_kept_by_content_and_seeds_repeat(plans):
    circuit = real_amplitudes(3, reps=1).assign_parameters(np.arange(6))
    estimator = fs.Estimator(seed=1)
    twin = copy.deepcopy(estimator)
    first = checked(estimator, (circuit, SPINS))
    again = checked(estimator, (circuit, SPINS[::-1]), 0.01)
    assert len(plans) == 1 and again.data.evs != first.data.evs
    checked(estimator, (circuit, SPINS + SparsePauliOp("III")))
    checked(estimator, (circuit, SparsePauliOp(SPINS.paulis, SPINS.coeffs[::-1])))
    assert checked(twin, (circuit, SPINS)).data.evs == first.data.evs


def test_observables_share_shots_and_a_stranger_does_not_spoil_a_molecule(rng):
    hamiltonian = molecule(rng, encoding="parity")
    number = SparsePauliOp(["IIII", "IIIZ", "IIZZ", "IZZI", "ZZII"], [2, -0.5, -0.5, -0.5, -0.5])
    circuit = preparing(random_state(4, rng))
    estimator = fs.Estimator(seed=1, effort=0.05)
    alone = checked(estimator, (circuit, hamiltonian)).metadata["shots"]
    together = checked(estimator, (circuit, [number, hamiltonian, -hamiltonian, hamiltonian + number]))
    assert together.metadata["strategies"] == ["optimized-rotations"]
    assert together.metadata["shots"] < 1.8 * alone
    mixed = checked(estimator, (circuit, ["XYZI", hamiltonian]))
    assert mixed.metadata["strategies"] == ["optimized-rotations", "sorted-insertion"]


def test_options_for_the_molecule_leave_other_observables_alone(rng):
    estimator = fs.Estimator(seed=1, encoding="jordan-wigner", electrons=(1, 1), strategy="basis-rotation")
    result = checked(estimator, (preparing(random_state(4, rng)), ["XIII", molecule(rng)]))
    assert result.metadata["strategies"] == ["basis-rotation", "sorted-insertion"]


def test_electrons_select_no_shots_in_a_register_that_may_be_the_wrong_one():
    circuit = QuantumCircuit(4)  # three orbitals after the two-qubit reduction, or two without it
    circuit.ry(1.0, 0)
    estimator = fs.Estimator(seed=1, encoding="parity", electrons=(1, 1), device={"one_read_as_zero": 0.01}, effort=0)
    with warnings.catch_warnings(action="ignore"):  # that qubit-wise is the better strategy
        checked(estimator, (circuit, "IIIZ"))


def test_an_outcome_that_was_never_seen_is_in_the_error_bar():
    chance = 2e-5
    [result] = fs.Estimator(seed=1).run([(preparing(np.sqrt([1 - chance, chance])), "Z")], precision=2e-3).result()
    assert result.data.evs == pytest.approx(1, abs=1e-12)
    assert 2 * chance < result.data.stds < 1e-3


def test_wide_evolutions_are_simulated_as_qiskit_does(rng):
    generator = SparsePauliOp(["XYZIIXY", "ZIXIYII", "IIIZZZX"], [0.5, -0.8, 0.3])
    inner = QuantumCircuit(7)
    inner.append(PauliEvolutionGate(generator, Parameter("t")), range(7))
    circuit = efficient_su2(8, reps=0).assign_parameters(rng.uniform(0, 6, 16))
    circuit.append(inner.to_gate(), [7, 0, 3, 1, 6, 2, 5])
    checked(fs.Estimator(seed=1), (circuit, ["IIIIIIIZ", "XIIIIIII", "IIYIIIII", "IZIIZIII"], [0.9]), 0.002)


@pytest.mark.parametrize("chance", [0.002, 0.3])
def test_there_is_no_bias_even_where_a_pilot_misses_the_rare_outcome(chance):
    circuit = preparing(np.sqrt([1 - chance, chance]))
    runs = 150
    results = fs.Estimator(seed=1).run([(circuit, "Z")] * runs, precision=0.002).result()
    errors = np.array([result.data.evs for result in results]) - (1 - 2 * chance)
    stds = np.array([result.data.stds for result in results])
    assert abs(errors.mean()) < 3.5 * errors.std() / np.sqrt(runs)
    assert errors.std() == pytest.approx(np.sqrt(np.mean(stds**2)), rel=3.5 / np.sqrt(2 * runs))
    assert np.mean(stds <= 0.002) > 0.95
    needed = 4 * chance * (1 - chance) / 0.002**2
    assert np.mean([result.metadata["shots"] for result in results]) < 1.3 * needed + 10_000


def test_a_pilot_corrects_the_guess_at_the_electrons(plans):
    hamiltonian = qiskit_operator(fs.example("h2").to_pauli())
    ion = np.flatnonzero(in_sector(8, (2, 1)))
    vector = np.zeros(256)
    vector[ion] = np.linalg.eigh(hamiltonian.to_matrix()[np.ix_(ion, ion)].real)[1][:, 0]
    estimator = fs.Estimator(seed=1, effort=0.1)
    exact = Statevector(vector).expectation_value(hamiltonian).real
    for _ in range(2):
        [result] = estimator.run([(preparing(vector), hamiltonian)], precision=1e-3).result()
        assert_right(result, exact, 1.2e-3)
    assert [plan.electrons for plan in plans] == [(1, 1), (2, 1)]
    [unaware] = (
        fs.Estimator(seed=1, effort=0.1, electrons=(1, 1)).run([(preparing(vector), hamiltonian, None, 1e-3)]).result()
    )
    assert result.metadata["shots"] < unaware.metadata["shots"] / 2


@pytest.mark.parametrize("on_a_sampler", [False, True])
def test_a_molecule_is_recognised_after_apply_layout(on_a_sampler, rng, plans):
    hamiltonian = molecule(rng)
    ansatz = efficient_su2(4, reps=1, entanglement="full")
    values = rng.uniform(0, 6, ansatz.num_parameters)
    line = [[qubit, qubit + 1] for qubit in range(6)]
    backend = GenericBackendV2(7, coupling_map=line, noise_info=False, seed=1)
    estimator = fs.Estimator(backend=backend if on_a_sampler else None, seed=1, effort=0.05)
    for layout in ([5, 2, 3, 1], [0, 1, 6, 3]):
        isa = transpile(ansatz, backend, initial_layout=layout, seed_transpiler=1)
        result = checked(estimator, (isa, [hamiltonian.apply_layout(isa.layout), "ZIZIZIZ"], values), 0.05)
        assert "optimized-rotations" in result.metadata["strategies"]
    assert [plan.strategy for plan in plans].count("optimized-rotations") == 1


def test_ancillas_are_traced_out_and_idle_qubits_cost_nothing(rng):
    hamiltonian = molecule(rng)
    circuit = QuantumCircuit(AncillaRegister(1), QuantumRegister(4))
    circuit.compose(efficient_su2(5, reps=1).assign_parameters(rng.uniform(0, 6, 20)), inplace=True)
    result = checked(fs.Estimator(seed=1, effort=0.05), (circuit, hamiltonian ^ SparsePauliOp("I")))
    assert result.metadata["strategies"] == ["optimized-rotations"]

    wide = QuantumCircuit(127)
    wide.ry(0.8, 100)
    wide.measure_all()
    observable = SparsePauliOp.from_sparse_list([("ZZ", [3, 100], 1)], 127)
    assert_right(fs.Estimator(seed=1).run([(wide, observable)], precision=0.01).result()[0], np.cos(0.8), 0.01)


@pytest.mark.parametrize("sampler", [SamplerV2(seed=3), StatevectorSampler(seed=3)], ids=["aer", "reference"])
def test_a_seeded_sampler_gives_every_value_its_own_shots(sampler):
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("t"), 0)
    estimator = fs.Estimator(sampler)
    pub = (circuit, SparsePauliOp(["Z", "X"]), np.full((10, 1), 0.8))
    results = [estimator.run([pub], precision=0.15).result()[0] for _ in range(4)]
    scores = np.concatenate([(result.data.evs - np.cos(0.8) - np.sin(0.8)) / result.data.stds for result in results])
    assert_standard_normal(scores)
    assert len(np.unique(scores.round(9))) > 35


def test_on_a_service_all_the_states_share_each_stages_jobs(rng, capsys):
    class Service(SamplerV2):
        jobs = shots = 0

        def run(self, pubs, *, shots):
            self.jobs += 1
            self.shots += len(pubs) * shots
            return super().run(pubs, shots=shots)

    service = Service(seed=1)
    ansatz = real_amplitudes(3, reps=1)
    result = checked(fs.Estimator(service), (ansatz, SPINS, rng.uniform(0, 6, (12, 6))), 0.05)
    assert result.metadata["shots"] == service.shots
    assert service.jobs <= 12 and "submitting" in capsys.readouterr().err


def test_bad_input_is_refused_before_any_shot():
    circuit = real_amplitudes(2, reps=0)
    good = (circuit, "ZZ", [1, 2])
    estimator = fs.Estimator(seed=1)
    for pub, complaint in [
        ((circuit, "ZZZ", [1, 2]), "number of qubits"),
        ((circuit, "ZZ", [1]), "[Ll]ength|number of values"),
        ((circuit, "ZZ", [1, np.nan]), "finite"),
        ((circuit, ["ZZ"] * 2, np.ones((3, 2))), "broadcast"),
        ((*good, 0), "precision must be positive"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            estimator.run([good, pub])
    assert estimator.shots == 0
    for make, complaint in [
        (lambda: fs.Estimator(AerSimulator()), "backend="),
        (lambda: fs.Estimator(StatevectorEstimator()), "not a SamplerV2"),
        (lambda: fs.Estimator(shots=100, precision=0.1), "only one"),
        (lambda: fs.Estimator(strategy="pauli-shadows", coefficients="ensemble").run([good]), "give shots"),
        (lambda: fs.Estimator().run([good], precision=1e-12), "less precision"),
        (lambda: fs.Estimator().run([(QuantumCircuit(40), SparseObservable("0" * 40))]), "projectors"),
    ]:
        with pytest.raises(fs.FermiscopeError, match=complaint):
            make()


def entangled():
    return efficient_su2(3, reps=1).assign_parameters(np.linspace(0.3, 2.9, 12))


def test_pubs_of_one_state_share_their_shots():
    words = ["ZZI", "ZIZ", "IZZ"]
    together = fs.Estimator(precision=0.02, seed=1)
    together.run([(entangled(), words)])
    apart = fs.Estimator(precision=0.02, seed=1)
    results = apart.run([(entangled(), word) for word in words]).result()
    assert apart.shots == together.shots
    for word, result in zip(words, results, strict=True):
        exact = Statevector(entangled()).expectation_value(Pauli(word))
        assert abs(result.data.evs - exact) < 4 * result.data.stds <= 0.08


def test_a_zero_observable_is_zero_and_a_hop_is_complex():
    hop = SparsePauliOp(["IXX", "IYY", "IXY", "IYX"], [0.25, 0.25, 0.25j, -0.25j])
    data = fs.Estimator(precision=0.005, seed=1).run([(entangled(), [0 * SPINS, hop])]).result()[0].data
    exact = Statevector(entangled()).expectation_value(hop)
    assert data.evs[0] == data.stds[0] == 0
    assert abs(data.evs[1] - exact) < 4 * data.stds[1] < abs(exact.imag)


@pytest.mark.parametrize("sampler", [None, StatevectorSampler(seed=1)], ids=["simulator", "sampler"])
def test_an_evolution_gate_is_its_trotter_step_wherever_it_runs(sampler):
    circuit = QuantumCircuit(3)
    circuit.append(PauliEvolutionGate(SPINS, 1.3), range(3))
    trotterised = Statevector(circuit.decompose(reps=2)).expectation_value(SPINS).real
    data = fs.Estimator(sampler, precision=0.02, seed=1).run([(circuit, SPINS)]).result()[0].data
    assert abs(data.evs - trotterised) < 4 * data.stds < abs(trotterised - 2.4) / 2
