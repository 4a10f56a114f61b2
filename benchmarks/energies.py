"""Shots for molecular energies.    python benchmarks/energies.py [costs] [noise] [coverage]"""

import json
from functools import cache
from time import perf_counter

import numpy as np
from harness import BLUE, GREEN, MOLECULES, ORANGE, PINK, TEQUILA_RESULTS, figure, heading, main, row, save
from pyscf import fci, gto, scf
from scipy.optimize import brentq

import fermiscope as fs
from fermiscope.states.configuration_interaction import full_ci
from fermiscope.workflows.comparing import plan_cost

RIVALS = ["basis-rotation", "sorted-insertion", "projective-plane", "qubit-wise"]
FORMULAS = ["H₂", "LiH", "BeH₂", "H₂O", "NH₃", "N₂", "H₂O, stretched", "CH₂, triplet"]
REPEATS = 300
# In Hartree above the ground state.
RISES = (0.0, 0.3e-3, 2e-3, 10e-3)
# Each is its atoms in Å, basis, charge and unpaired electrons.
OTHERS = {
    "HF": ("F 0 0 0; H 0 0 0.917", "sto-3g", 0, 0),
    "BH": ("B 0 0 0; H 0 0 1.232", "sto-3g", 0, 0),
    "He₂": ("He 0 0 0; He 0 0 2.0", "6-31g", 0, 0),
    "OH": ("O 0 0 0; H 0 0 0.970", "sto-3g", 0, 1),
    "NH, triplet": ("N 0 0 0; H 0 0 1.036", "sto-3g", 0, 2),
    "HeH⁺": ("He 0 0 0; H 0 0 0.774", "6-31g", 1, 0),
    "H₃⁺": ("H 0 0 0; H 0 0 0.874; H 0 0.757 0.437", "6-31g", 1, 0),
    "HF at 2 Å": ("F 0 0 0; H 0 0 2.0", "sto-3g", 0, 0),
    "LiH at 3.2 Å": ("Li 0 0 0; H 0 0 3.2", "sto-3g", 0, 0),
    "H₆ chain at 2 Å": ("; ".join(f"H 0 0 {2.0 * i}" for i in range(6)), "sto-3g", 0, 0),
}


@cache
def ground(name):
    return full_ci(fs.example(name))[1]


@cache
def default_plan(name, shots):
    start = perf_counter()
    return fs.plan(fs.example(name), shots=shots), perf_counter() - start


def tequila_costs(name):
    """For each of Tequila's methods that finished in benchmarks/peers.py, its cost with the best shares of shots."""
    runs = {method: results.get(name, {}) for method, results in json.loads(TEQUILA_RESULTS.read_text()).items()}
    return {method: run["least_cost"] for method, run in runs.items() if run.get("outcome") == "finished"}


def costs():
    """Exact cost in Ha² on the ground state, of plans for 10^6 shots with default options. Tequila's is the least that
    benchmarks/peers.py has saved, and the ratio is to the best of the five peers."""
    fs.plan(fs.example("h2"), effort=0.05)  # load the compiled kernels before timing
    heading("molecule", "optimized-rotations", "Tequila", *RIVALS, "ratio", "circuits", "planning, s")
    table = []
    for name in MOLECULES:
        plan, seconds = default_plan(name, 10**6)
        ours = plan_cost(plan, ground(name))[0]
        tequila = min(tequila_costs(name).values(), default=None)
        rivals = [
            plan_cost(fs.plan(fs.example(name), strategy=rival, shots=10**6), ground(name))[0] for rival in RIVALS
        ]
        best_peer = min(*rivals, tequila or np.inf)
        row(name, ours, tequila, *rivals, best_peer / ours, plan.circuits, round(seconds))
        table.append(dict(zip(["optimized-rotations", "Tequila", *RIVALS], [ours, tequila, *rivals], strict=True)))
    draw_costs(table)


def draw_costs(table):
    """From each molecule's cost by method."""
    made, axes = figure(width=9, height=4.6)
    styles = {
        "optimized-rotations": ("fermiscope", BLUE),
        "Tequila": ("Tequila, at its best", ORANGE),
        "sorted-insertion": ("commuting Pauli groups", GREEN),
        "basis-rotation": ("basis rotation grouping", PINK),
        "qubit-wise": ("qubit-wise Pauli groups", "grey"),
    }
    for i, (method, (label, colour)) in enumerate(styles.items()):
        places = np.arange(len(table)) + 0.16 * (i - 2)
        heights = np.array([costs[method] for costs in table], float)
        axes.bar(places, heights, 0.16, label=label, color=colour, log=True)
        for place in places[np.isnan(heights)]:
            style = {"rotation": 90, "ha": "center", "va": "bottom", "fontsize": 8, "color": colour}
            axes.text(place, 0.02, "no result", transform=axes.get_xaxis_transform(), **style)
    axes.set_xticks(range(len(table)), FORMULAS)
    axes.set(ylabel="error² × shots (Ha²), lower is better", title="The cost of a ground-state energy, without noise")
    axes.spines[["top", "right"]].set_visible(False)
    made.legend(loc="outside lower center", ncols=3, frameon=False)
    save(made, "costs")


def noise():
    """Cost in Ha² on the ground state with 1% noise. Every plan is told to expect it."""
    heading("molecule", "optimized-rotations", *RIVALS)
    for name in MOLECULES:
        plans = [
            fs.plan(fs.example(name), strategy=s, noise=0.01, shots=10**6) for s in ("optimized-rotations", *RIVALS)
        ]
        row(name, *(plan_cost(plan, ground(name), 0.01)[0] for plan in plans))


def unfinished(hamiltonian, rise):
    """The ground state, turned toward its leading determinant until its energy has risen so far; and that energy."""
    lowest, state = full_ci(hamiltonian)
    vector = state.amplitudes.real
    sizes = (hamiltonian.orbitals, hamiltonian.electrons)
    leading = np.sign(vector) * (np.abs(vector) == np.abs(vector).max())
    direction = leading - np.vdot(vector, leading) * vector
    direction /= np.linalg.norm(direction)

    def turned(angle):
        return np.cos(angle) * vector + np.sin(angle) * direction

    def excess(angle):
        electronic = fci.direct_spin1.energy(hamiltonian.one_body, hamiltonian.two_body, turned(angle), *sizes)
        return electronic + hamiltonian.constant - lowest - rise

    return fs.SectorState(turned(brentq(excess, 0, np.pi / 2) if rise else 0), *sizes), lowest + rise


def covered(plan, state, energy):
    """How often the 95% interval holds the energy."""
    results = (fs.estimate(plan, fs.collect(plan, state, seed=seed)) for seed in range(REPEATS))
    return f"{np.mean([abs(result.value - energy) < 1.96 * result.std_error for result in results]):.0%}"


def coverage():
    """How often value ± 1.96 std_error holds the energy of an unfinished VQE's state, in plans for 1.6 mHa."""
    hamiltonians = {name: fs.example(name) for name in MOLECULES if name not in ("nh3", "n2")}
    for name, (atoms, basis, charge, unpaired) in OTHERS.items():
        mean_field = scf.RHF(gto.M(atom=atoms, basis=basis, charge=charge, spin=unpaired, verbose=0)).run()
        hamiltonians[name] = fs.as_observable(mean_field)
    heading("molecule", "shots", *(f"{1e3 * rise:g} mHa" for rise in RISES))
    for name, hamiltonian in hamiltonians.items():
        plan = fs.plan(hamiltonian, precision=1.6e-3)
        row(name, plan.shots, *(covered(plan, *unfinished(hamiltonian, rise)) for rise in RISES))


if __name__ == "__main__":
    main(costs, noise, coverage)
