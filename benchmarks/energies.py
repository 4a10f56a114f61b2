"""Shots for molecular energies.    python benchmarks/energies.py [costs] [noise] [coverage] [large]"""

import resource
from functools import cache
from time import perf_counter

import numpy as np
from harness import MOLECULES, exact_energy, figure, heading, main, row, save
from pyscf import gto, scf

import fermiscope as fs
from fermiscope.states.configuration_interaction import full_ci
from fermiscope.workflows.comparing import plan_cost

RIVALS = ["basis-rotation", "sorted-insertion", "projective-plane", "qubit-wise"]
# The lowest cost among Tequila 1.9.12's fluid fermionic fragments and coefficient splitting, and
# basis rotation with exact variances. These were measured once, apart from this program.
BEST_PEER = dict(zip(MOLECULES, [0.246, 0.135, 0.505, 0.907, 1.51, 4.00, 2.76, 2.79], strict=True))
REPEATS = {10**4: 2000, 10**6: 1000}


@cache
def ground(name):
    return full_ci(fs.example(name))[1]


@cache
def default_plan(name, shots):
    start = perf_counter()
    return fs.plan(fs.example(name), shots=shots), perf_counter() - start


def costs():
    """Exact cost in Ha² on the ground state, of plans for 10^6 shots with default options."""
    fs.plan(fs.example("h2"), effort=0.05)  # load the compiled kernels before timing
    heading("molecule", "optimized-rotations", "best peer", "ratio", *RIVALS, "circuits", "planning, s")
    table = []
    for name in MOLECULES:
        plan, seconds = default_plan(name, 10**6)
        rivals = [
            plan_cost(fs.plan(fs.example(name), strategy=rival, shots=10**6), ground(name))[0] for rival in RIVALS
        ]
        ours = plan_cost(plan, ground(name))[0]
        table.append([ours, BEST_PEER[name], *rivals[:2], rivals[-1]])
        row(name, ours, BEST_PEER[name], BEST_PEER[name] / ours, *rivals, plan.circuits, round(seconds))
    made, axes = figure(width=9, height=4)
    labels = ["optimized-rotations", "best peer", "basis rotation", "sorted insertion", "qubit-wise"]
    for i, (label, colour) in enumerate(
        zip(labels, ["#3366a8", "#e08a2e", "#6b7178", "#9aa0a6", "#c9cdd1"], strict=True)
    ):
        axes.bar(
            np.arange(len(table)) + 0.16 * (i - 2), np.array(table)[:, i], 0.16, label=label, color=colour, log=True
        )
    axes.set_xticks(range(len(table)), MOLECULES)
    axes.set(ylabel="error² × shots (Ha²), lower is better")
    axes.spines[["top", "right"]].set_visible(False)
    made.legend(loc="outside upper center", ncols=5, frameon=False)
    save(made, "costs")


def noise():
    """Cost in Ha² on the ground state with 1% noise. Every plan is told to expect it."""
    heading("molecule", "optimized-rotations", *RIVALS)
    for name in MOLECULES:
        plans = [
            fs.plan(fs.example(name), strategy=s, noise=0.01, shots=10**6) for s in ("optimized-rotations", *RIVALS)
        ]
        row(name, *(plan_cost(plan, ground(name), 0.01)[0] for plan in plans))


def coverage():
    """How often value ± 1.96 std_error holds the true energy, in 2,000 repeats (± 0.5%) and 1,000 (± 0.7%)."""
    heading("molecule", "10^4 shots", "10^6 shots")
    for name in MOLECULES:
        shares = []
        for shots, repeats in REPEATS.items():
            plan = default_plan(name, shots)[0]
            results = (fs.estimate(plan, fs.collect(plan, ground(name), seed=seed)) for seed in range(repeats))
            shares.append(f"{np.mean([abs(r.value - exact_energy(name)) < 1.96 * r.std_error for r in results]):.1%}")
        row(name, *shares)


def large():
    """Larger inputs. Water's cost is sampled on its exact ground state; the chain's is the plan's prediction."""
    chain = scf.RHF(gto.M(atom=[("H", (0, 0, 1.0 * i)) for i in range(30)], basis="sto-3g", verbose=0)).run()
    heading("input", "strategy", "circuits", "cost", "planning, s", "peak memory so far, GB")
    for name, target in (("H30 chain", fs.as_observable(chain)), ("h2o_631g", fs.example("h2o_631g"))):
        for strategy in ["optimized-rotations", "basis-rotation"] + ["sorted-insertion"] * (name == "h2o_631g"):
            start = perf_counter()
            plan = fs.plan(target, strategy=strategy, shots=10**6)
            seconds, memory = perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            if name == "h2o_631g":
                cost = fs.estimate(plan, fs.collect(plan, ground(name), seed=0)).cost
            else:
                cost = plan.predicted_error**2 * plan.shots
            row(name, strategy, plan.circuits, cost, seconds, memory)


if __name__ == "__main__":
    main(costs, noise, coverage, large)
