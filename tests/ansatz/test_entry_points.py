"""Every way in tells the plan the ansatz: the Estimator, the solver, `run`, `compare` and the command line."""

from pathlib import Path

import numpy as np
import pytest
from noisy_oracles import hopping_ansatz
from oracles import qiskit_operator
from pyscf import mcscf
from pyscf.tools import fcidump
from qiskit import qpy
from told_circuits import H3, MEAN_FIELD, SHOTS, ideal, lucj, noisy

import fermiscope as fs
from fermiscope.workflows.ansatz import mitigating

pytestmark = pytest.mark.filterwarnings("ignore:on this device the strategy is")
DEVICE = fs.Device(0.004, 0.005, 0.015)
ANGLES = np.array([[0.0] * 5, [0.4, -0.3, 1.0, -0.3, 0.2]])


@pytest.fixture
def rehearsals(monkeypatch):
    """The plans for which the noise has been simulated."""
    plans = []
    rehearsed = mitigating.rehearsed
    monkeypatch.setattr(mitigating, "rehearsed", lambda plan, *rest: plans.append(plan) or rehearsed(plan, *rest))
    return plans


def test_the_estimator_plans_once_for_a_vqe_that_starts_at_zero(rehearsals):
    sampler = noisy()
    estimator = fs.Estimator(sampler, shots=SHOTS, effort=0.3, **sampler.limits)
    ansatz = hopping_ansatz()
    operator = qiskit_operator(H3.to_pauli())
    estimator.run([(ansatz, operator, ANGLES[0])])
    made = len(rehearsals)
    [result] = estimator.run([(ansatz, operator, ANGLES[1])]).result()
    assert len(rehearsals) == made > 0
    assert result.metadata["coefficients_from"] == ["simulation"]
    assert abs(result.data.evs - ideal(ansatz.assign_parameters(ANGLES[1]))) < min(1e-3, 3 * result.data.stds)


@pytest.mark.parametrize("mitigate", [True, False])
@pytest.mark.filterwarnings("ignore:.*go into the systematic error")
def test_the_solver_plans_once_for_a_noisy_backend(mitigate, rehearsals):
    method = mcscf.CASCI(MEAN_FIELD, 3, (2, 1))
    circuits = [lucj(strength=0.2), lucj()]
    states = iter(circuits)
    method.fcisolver = solver = fs.PySCFSolver(
        lambda _: next(states), noisy(), 1, shots_per_iteration=10**6, effort=0.3, mitigate=mitigate
    )
    method.run()
    method.run()
    energy = solver.energy(method)
    assert len(rehearsals) == mitigate
    assert (abs(energy.value - ideal(circuits[1])) < 3 * energy.total_error < 0.01) == mitigate


def test_run_simulates_the_noise_of_the_ansatz():
    options = {"device": DEVICE, "shots": 10**7, "effort": 0.3, "seed": 1}
    done = fs.run(H3, ansatz=lucj(), **options)
    perfect = fs.run(H3, lucj(), strategy="qubit-wise", **options)
    assert done.exact == pytest.approx(ideal(lucj()))
    assert abs(done.result.raw_value - done.exact) > 3 * abs(perfect.result.raw_value - done.exact)
    assert abs(done.result.value - done.exact) < 3 * done.result.total_error < 4e-3


def test_compare_scores_the_whole_circuit():
    def bias(**options):
        table = fs.compare(H3, strategies=["basis-rotation"], device=DEVICE, ansatz=lucj(), shots=10**7, **options)
        return abs(table.rows[0].bias)

    assert bias(extrapolate=False) > 0.004 > 3 * bias()


def test_the_command_line(cli):
    with Path("ansatz.qpy").open("wb") as file:
        qpy.dump(lucj(), file)
    fcidump.from_scf(MEAN_FIELD, "h3.fcidump")
    Path("device.json").write_text('{"two_qubit_error": 0.004, "zero_read_as_one": 0.005, "one_read_as_zero": 0.015}')
    made = cli("plan h3.fcidump --ansatz ansatz.qpy --device device.json --shots 1e6 --effort 0.3 -o plan --json")
    words = " ".join(cli("inspect plan").split())
    for part in ("is merged into", "zero-noise extrapolation", "exact simulation", "predicted total error"):
        assert part in words
    cli("collect plan --state ansatz.qpy --device planned --seed 1 -o counts")
    found = cli("estimate plan counts --json")
    assert found["coefficients_from"] == "simulation"
    assert (
        abs(found["value"] - ideal(lucj()))
        < 3 * made["predicted_total_error"]
        < abs(found["raw_value"] - ideal(lucj()))
    )
