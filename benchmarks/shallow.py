"""Shallow measurements.    python benchmarks/shallow.py [variances] [grid] [anticommuting]"""

import numpy as np
from harness import figure, heading, main, row, save
from qiskit import QuantumCircuit

import fermiscope as fs
from fermiscope.circuits.compiler import basis_change, two_qubit_cost
from fermiscope.circuits.swap_networks import permute_majoranas
from fermiscope.operators.register import Register
from fermiscope.schedules.partitions import molecular_rounds
from fermiscope.states.configuration_interaction import full_ci
from fermiscope.strategies import joint
from fermiscope.strategies.joint_variance import joint_variance
from fermiscope.workflows.comparing import plan_cost
from fermiscope.workflows.planning import request_for

# Majsak et al., Table 2: uniform and optimised coefficients.
PAPER = {"h2": (341, 26.6), "lih": (128, 106), "beh2": (281, 245), "h2o": (1620, 1492), "nh3": (1157, 1061)}


def variances():
    """Majsak's Table 2: the variance in Ha² of one shot in each of four rounds, on the ground state. Our
    coefficients are optimised for CISD, not for that state."""
    heading("molecule", "spins", "uniform", "paper", "visibility", "optimized", "paper", "ratio")
    for name, (uniform, optimised) in PAPER.items():
        hamiltonian = fs.example(name)
        state, rounds = full_ci(hamiltonian)[1], molecular_rounds(2 * hamiltonian.orbitals)
        for spin_order in ("blocked", "interleaved"):
            request = request_for(hamiltonian, {"spin_order": spin_order})
            terms, found = request.majoranas()[0], {}
            for choice in joint.COEFFICIENTS:
                shares = joint.coefficients_for(choice, request, rounds, terms)
                found[choice] = joint_variance(
                    joint.round_matrices(rounds), terms, shares, state, request.problem.register
                )
            row(
                name,
                spin_order,
                found["uniform"],
                uniform,
                found["visibility"],
                found["optimized"],
                optimised,
                found["optimized"] / optimised,
            )


def grid():
    """The deepest of the four molecular rounds, in two-qubit gates."""
    sides, table = [4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20], []
    heading("modes", "grid depth", "line depth", "grid gates", "line gates", "grid depth / √N", "grid gates / N^1.5")
    for side in sides:
        settings = joint.with_frames(molecular_rounds(side**2), 4, np.random.default_rng(0))
        circuits = [basis_change(settings, 3, Register(side**2, layout=layout)) for layout in ("grid", "line")]
        (gates, depth), (line_gates, line_depth) = map(two_qubit_cost, circuits)
        table.append([depth, line_depth, gates, line_gates])
        row(side**2, *table[-1], depth / side, gates / side**3)
    made, panels = figure(2)
    modes, table = np.square(sides), np.array(table)
    for axes, title, (on_grid, on_line), power in zip(
        panels, ("depth", "gates"), (table.T[:2], table.T[2:]), (0.5, 1.5), strict=True
    ):
        slopes = [np.polyfit(np.log(modes[-5:]), np.log(values[-5:]), 1)[0] for values in (on_grid, on_line)]
        print(f"\n{title}: exponents {slopes[0]:.2f} (grid) and {slopes[1]:.2f} (line)")
        print(f"the grid wins from {modes[on_grid < on_line][0]} modes")
        axes.loglog(modes, on_grid, "o-", label="grid")
        axes.loglog(modes, on_line, "s-", label="line")
        axes.loglog(modes, on_grid[-1] * (modes / modes[-1]) ** power, "k--", linewidth=0.8, label=f"$N^{{{power}}}$")
        axes.set(xlabel="modes N", ylabel=f"two-qubit {title}")
        axes.set_xticks(ticks := [16, 36, 64, 100, 196, 400], map(str, ticks))
        axes.set_xticks([], minor=True)
        axes.legend(frameon=False)
    save(made, "grid")


def anticommuting():
    """Water against the group size ω. Gates are two-qubit ones, as means over the groups."""
    hamiltonian = fs.example("h2o")
    state = full_ci(hamiltonian)[1]
    heading(
        "ω", "groups", "rotations", "gates in the chain", "gates that the readout adds", "largest depth", "cost, Ha²"
    )
    for size in (1, 2, 3, 4, 6, 8, 14):
        plan = fs.plan(hamiltonian, strategy="anticommuting", group_size=size, shots=10**8)
        gates, depths = np.transpose([two_qubit_cost(circuit) for _, circuit, _ in fs.iter_circuits(plan)])
        readouts = [QuantumCircuit(plan.settings.width) for _ in range(plan.circuits)]
        for circuit, pairs in zip(readouts, plan.settings.pairs, strict=True):
            permute_majoranas(circuit, pairs.ravel())
        added = np.mean([circuit.num_nonlocal_gates() for circuit in readouts])
        row(
            size,
            plan.circuits,
            len(plan.settings.planes) / plan.circuits,
            gates.mean() - added,
            added,
            int(depths.max()),
            plan_cost(plan, state)[0],
        )


if __name__ == "__main__":
    main(variances, grid, anticommuting)
