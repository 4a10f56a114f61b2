"""Every cell of the manual's table of targets and mitigations, on exact counts from dense density matrices."""

import re
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from noisy_oracles import ExactSampler
from oracles import molecular_matrix, qiskit_operator
from pyscf import gto, mcscf, scf
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Statevector

import fermiscope as fs

MEAN_FIELD = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1.0", verbose=0)).run()
H = fs.as_observable(MEAN_FIELD)
OTHER = fs.MolecularHamiltonian(H.one_body + 0.1 * np.eye(2)[::-1], 0.9 * H.two_body, electrons=(1, 1))
VALUES = [-0.3, 0.2]
SHOTS = 10**9

GATES = fs.Device(0.004, 0.005, 0.015).on_line(4)
READOUT = fs.Device(0, 0.005, 0.015).on_line(4)
# The options of each column, and the device whose noise it should remove.
COLUMNS = {
    "Post-selection and readout mitigation": ({}, READOUT),
    "`ansatz`": ({"ansatz": None}, GATES),
    "`extrapolate`": ({"extrapolate": True}, GATES),
    "`reference`": ({"reference": [0.0, 0.0], "determinant": [0, 2]}, GATES),
    "`merge`": ({"merge": True, "extrapolate": True}, GATES),
}


def table():
    """Each row's name, column's name and cell."""
    page = (Path(__file__).parents[1] / "docs/mitigation.md").read_text()
    lines = re.search(r"## What combines\n.*?\n(\|.*?)\n\n", page, re.DOTALL)[1].splitlines()
    (_, *columns), _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    return [(name, column, cell) for name, *cells in rows for column, cell in zip(columns, cells, strict=True)]


@cache
def ansatz():
    """Hartree-Fock at zero angles. It ends in an orbital rotation."""
    pair, turn = ParameterVector("t", 2)
    circuit = QuantumCircuit(4)
    circuit.ry(pair, 1)
    circuit.cx([1, 1, 2], [0, 2, 3])
    circuit.x([0, 2])
    for low in (0, 2):
        circuit.append(XXPlusYYGate(turn, np.pi / 2), [low, low + 1])
    return circuit


def exact(observable):
    vector = Statevector(ansatz().assign_parameters(VALUES)).data
    return np.vdot(vector, molecular_matrix(observable) @ vector).real


def planned(target, read, observable=H, estimating=None, **own):
    def measure(sampler, **options):
        if "ansatz" in options:
            options |= {"ansatz": ansatz(), "parameters": VALUES}
        plan = fs.plan(target, shots=SHOTS, effort=0.2, **own, **options)
        counts = fs.collect(plan, ansatz(), parameters=VALUES, sampler=sampler, **sampler.limits)
        energy = read(fs.estimate(plan, counts, **estimating or {}))
        return energy.value - exact(observable), energy.total_error

    return measure


def by_estimator(sampler, **options):
    estimator = fs.Estimator(sampler, shots=SHOTS, effort=0.2, **sampler.limits, **options)
    operators = [qiskit_operator(each.to_pauli()) for each in (H, OTHER)]
    data = estimator.run([(ansatz(), operators, VALUES)]).result()[0].data
    return data.evs[1] - exact(OTHER), data.stds[1]


def by_solver(sampler, **options):
    options.pop("ansatz", None)  # it tells the plan unasked
    method = mcscf.CASCI(MEAN_FIELD, 2, 2)
    method.fcisolver = fs.PySCFSolver(
        lambda _: (ansatz(), VALUES), sampler, 1, shots_per_iteration=10**8, effort=0.2, **options
    )
    energy = method.fcisolver.energy(method.run())
    return energy.value - exact(H), energy.total_error


def of_rdm(rdms):
    return rdms.expectation(H)


ROWS = {
    "One observable": planned(H, lambda energy: energy),
    "Several observables": planned({"energy": H, "other": OTHER}, lambda results: results["other"], OTHER),
    "`estimate(observable=...)`": planned(H, lambda energy: energy, OTHER, {"observable": OTHER}),
    "`MolecularRDM`": planned(fs.MolecularRDM(H), of_rdm),
    "`FermionRDM`": planned(fs.FermionRDM(2, 4), of_rdm, electrons=(1, 1)),
    "`QubitRDM`": planned(fs.QubitRDM(4, 4), lambda rdms: rdms.expectation(H.to_pauli())),
    "A strategy of random draws": planned(H, lambda energy: energy, strategy="shadows", circuits=30, seed=1),
    "`fs.Estimator`": by_estimator,
    "`PySCFSolver`": by_solver,
}


@pytest.mark.filterwarnings("ignore:on this device the strategy is")
@pytest.mark.parametrize(("row", "column", "cell"), table())
def test_each_cell(row, column, cell):
    options, device = COLUMNS[column]
    measure = ROWS[row]
    if cell == "No":
        sampler = ExactSampler(device)
        with pytest.raises(fs.FermiscopeError, match="merge is for orbital rotations"):
            measure(sampler, device=device, **options)
        assert sampler.shots == 0
        return

    assert cell == "Yes"
    on_ideal_hardware, _ = measure(ExactSampler(fs.Device().on_line(4)), device=device, **options)
    assert abs(on_ideal_hardware) < 2e-6
    bias, claimed = measure(ExactSampler(device), device=device, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.FermiscopeWarning)
        # A plan that is told only of the readout leaves the gates' noise, and one that is told nothing leaves all.
        only_readout = {"device": READOUT, "extrapolate": False}
        unmitigated, _ = measure(ExactSampler(device), **(only_readout if options else {}))
    assert abs(bias) < abs(unmitigated) / 3
    assert abs(bias) < 3 * claimed + 2e-6


def test_one_named_observable_is_planned_and_estimated_as_it_is_alone():
    for options in ({}, {"device": GATES}, {"device": GATES, "extrapolate": True, "precision": 3e-3}):
        alone, named = (fs.plan(target, effort=0.2, **options) for target in (H, {"energy": H}))
        assert named.fingerprint == alone.fingerprint
        assert named.circuit_shots.tolist() == alone.circuit_shots.tolist()
        counts = fs.collect(alone, seed=1, device=alone.device)
        assert fs.estimate(named, counts)["energy"] == fs.estimate(alone, counts)
        if options:
            assert fs.estimate(alone, counts, observable=H) == fs.estimate(alone, counts)


@pytest.mark.parametrize("target", [{"energy": H, "other": OTHER}, fs.FermionRDM(2, 4)], ids=["several", "rdm"])
@pytest.mark.filterwarnings("ignore:.*is it a percentage")
def test_with_bad_gates_every_target_with_a_shallow_alternative_takes_it(target):
    with pytest.warns(fs.FermiscopeWarning, match="on this device the strategy is qubit-wise"):
        assert fs.plan(target, device=fs.Device(0.3), shots=10**6, effort=0.2).strategy == "qubit-wise"
    assert fs.plan(fs.FermionRDM(2, 6), device=fs.Device(1e-6), shots=10**5).strategy == "balanced"


def test_an_array_of_observables_has_its_systematic_errors_and_still_unpacks():
    plan = fs.plan({"energy": H, "pair": [H, OTHER]}, device=GATES, strategy="basis-rotation")
    results = fs.estimate(plan, fs.collect(plan, device="planned", seed=1))
    value, std_error = pair = results["pair"]
    assert pair.systematic_error.tolist() == results.systematic_errors[1:].tolist() and pair.systematic_error.all()
    assert (value.shape, pair.total_error.tolist()) == ((2,), np.hypot(std_error, pair.systematic_error).tolist())


@pytest.mark.parametrize(
    "target", [[H, OTHER], fs.MolecularRDM(H), fs.FermionRDM(1, 4)], ids=["several", "molecular", "pooled"]
)
def test_the_error_bar_counts_every_preparation(target):
    options = {"extrapolate": True, "reference": True, "electrons": (1, 1), "calibration_shots": 500, "effort": 0.2}
    strategy = "balanced" if isinstance(target, fs.FermionRDM) else "optimized-rotations"
    plan = fs.plan(target, strategy=strategy, device=GATES, shots=40_000, **options)
    state = ansatz().assign_parameters(VALUES)
    one_body = fs.MolecularHamiltonian(OTHER.one_body, 0 * H.two_body)
    runs = (fs.collect(plan, state, device="planned", seed=seed) for seed in range(50))
    energies = [fs.estimate(plan, counts, observable=OTHER if plan.observables else one_body) for counts in runs]
    ratio = np.std([energy.value for energy in energies], ddof=1) / np.mean([energy.std_error for energy in energies])
    assert abs(ratio - 1) < 3 / np.sqrt(2 * 50)
