"""Pauli sums with no hints.    python benchmarks/pauli_sums.py [estimators] [far] [groups]"""

import numpy as np
from harness import heading, main, row
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector, random_statevector
from qiskit_aer import AerSimulator
from qiskit_nature.second_q.drivers import PySCFDriver
from qiskit_nature.second_q.mappers import ParityMapper

import fermiscope as fs
from fermiscope.operators.register import Register
from fermiscope.states.configuration_interaction import full_ci
from fermiscope.states.conversions import as_qubits
from fermiscope.workflows.comparing import plan_cost
from fermiscope.workflows.inputs import resolve_state

PRECISION = 1.6e-3
RUNS = 40


class CountingAer(AerSimulator):
    """Keeps the shots of every circuit that it runs."""

    def __init__(self):
        super().__init__()
        self.ran = []

    def run(self, circuits, **options):
        self.ran += [options["shots"]] * len(circuits)
        return super().run(circuits, **options)

    @property
    def shots(self):
        return sum(self.ran)


def bare(hamiltonian):
    paulis = hamiltonian.to_pauli()
    terms = [(label[::-1], coefficient) for label, coefficient in paulis.terms()]
    return SparsePauliOp.from_list([*terms, ("I" * paulis.qubits, paulis.constant)])


def ground_vector(hamiltonian):
    qubits = 2 * hamiltonian.orbitals
    return as_qubits(full_ci(hamiltonian)[1], Register(qubits)).at(np.arange(2**qubits))


def preparing(vector):
    circuit = QuantumCircuit(len(vector).bit_length() - 1)
    circuit.initialize(vector / np.linalg.norm(vector))
    return circuit


def repeated(estimator, vector, operator):
    """The mean shots, the RMS error and the mean error in mHa, and the share of error bars above the precision."""
    exact = Statevector(vector).expectation_value(operator).real / np.vdot(vector, vector).real
    results = estimator.run([(preparing(vector), operator)] * RUNS, precision=PRECISION).result()
    errors = 1000 * (np.array([result.data.evs for result in results]) - exact)
    shots = round(np.mean([result.metadata["shots"] for result in results]))
    mean_error = f"{errors.mean():+.2f} ± {errors.std() / np.sqrt(RUNS):.2f}"
    over = np.mean([result.data.stds > PRECISION for result in results])
    return shots, float(np.sqrt(np.mean(errors**2))), mean_error, f"{over:.0%}"


def variance_of_qiskits_run(backend, operator, vector):
    """Exactly, from the groups that BackendEstimatorV2 forms and the shots that it sent to the backend."""
    coefficients = dict(operator.to_list())
    variance = 0.0
    measured = PauliList(sorted(coefficients)).group_commuting(qubit_wise=True)
    for paulis, shots in zip(measured, backend.ran, strict=True):
        group = SparsePauliOp(paulis, [coefficients[label] for label in paulis.to_labels()])
        image = group.to_matrix(sparse=True) @ vector
        variance += np.linalg.norm(image - np.vdot(vector, image) * vector) ** 2 / shots
    return variance


def estimators():
    """Ground states to 1.6 mHa. Both estimators run once on Aer, which counts their shots. Qiskit's runs at its
    default, and its shots for 1.6 mHa follow from its exact error there. Then ours repeats on its own simulator."""
    qiskits = ("Qiskit: shots run", "its error, mHa", "its shots for 1.6 mHa")
    heading("molecule", *qiskits, "ours: shots run", "mean shots", "RMS error, mHa", "mean error", "bars over", "ratio")
    for name in ("lih", "beh2", "h2o"):
        operator = bare(fs.example(name))
        vector = ground_vector(fs.example(name))
        pub = (preparing(vector), operator)
        theirs = CountingAer()
        BackendEstimatorV2(backend=theirs, options={"seed_simulator": 1}).run([pub]).result()
        variance = variance_of_qiskits_run(theirs, operator, vector)
        needed = round(theirs.shots * variance / PRECISION**2)

        ours = CountingAer()
        [result] = fs.Estimator(backend=ours, seed=1, quiet=True).run([pub], precision=PRECISION).result()
        assert result.metadata["shots"] == ours.shots
        shots, *errors = repeated(fs.Estimator(seed=1), vector, operator)
        row(name, theirs.shots, 1000 * variance**0.5, needed, ours.shots, shots, *errors, round(needed / shots))


def far():
    """lih to 1.6 mHa, on states that its plan does not expect."""
    lih = fs.example("lih")
    operator = bare(lih)
    random = random_statevector(2**operator.num_qubits, seed=1).data
    states = {
        "the cation's ground state": ground_vector(fs.read_hamiltonian("example:lih", electrons=(2, 1))),
        "the ground state with 0.3% of a random one": ground_vector(lih) + 0.003**0.5 * random,
        "a random state of the qubits": random,
    }
    heading("state", "mean shots", "RMS error, mHa", "mean error", "bars over")
    for name, vector in states.items():
        row(name, *repeated(fs.Estimator(seed=1), vector, operator))


def groups():
    """Exact costs on the ground state, for plans of 10^6 shots. With effort 0 the groups do not overlap."""
    chain = "H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3"
    reduced = ParityMapper((2, 2)).map(PySCFDriver(atom=chain).run().hamiltonian.second_q_op())
    sums = {"h2o": bare(fs.example("h2o")), "H4 after the two-qubit reduction": reduced}
    options = [{}] + [
        {"strategy": strategy, "effort": effort} for strategy in ("sorted-insertion", "qubit-wise") for effort in (1, 0)
    ]
    heading("Pauli sum", "default", "sorted-insertion", "effort 0", "qubit-wise", "effort 0")
    for name, operator in sums.items():
        plans = [fs.plan(operator, shots=10**6, **own) for own in options]
        state = resolve_state("ground", plans[0].problem).state
        row(name, *(plan_cost(plan, state)[0] for plan in plans))


if __name__ == "__main__":
    main(estimators, far, groups)
