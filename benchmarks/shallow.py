"""Joint measurements.    python benchmarks/shallow.py [rivals] [variances] [grid]"""

import numpy as np
from harness import figure, heading, main, row, save
from shadow_variances import fermionic_shadow_variance, local_biases, pauli_shadow_variance

import fermiscope as fs
from fermiscope.circuits.compiler import basis_change, two_qubit_cost
from fermiscope.operators.register import Register
from fermiscope.schedules.partitions import molecular_rounds, transposed
from fermiscope.states.configuration_interaction import full_ci
from fermiscope.states.conversions import as_qubits
from fermiscope.strategies.random import joint
from fermiscope.strategies.random.joint_variance import joint_variance
from fermiscope.workflows.comparing import plan_cost
from fermiscope.workflows.planning import request_for

# Majsak et al., Table 1: Pauli, locally biased, basis-rotation, fermionic, joint. The paper computes only the last
# column, on the geometries of our examples. It quotes the others from earlier papers.
TABLE_1 = {
    "h2": (51.4, 17.5, 22.6, 69.6, 26.6),
    "lih": (266, 14.8, 7.0, 155, 106),
    "beh2": (1670, 67.6, 68.3, 586, 245),
    "h2o": (2840, 257, 6559, 8440, 1492),
    "nh3": (14400, 353, 3288, 5846, 1061),
}
# Table 2, with uniform coefficients. Its optimised ones are the last column above.
UNIFORM = {"h2": 341, "lih": 128, "beh2": 281, "h2o": 1620, "nh3": 1157}


def variance_of_joint(request, choice, state):
    terms = request.majoranas()[0]
    rounds = molecular_rounds(terms.modes)
    shares = joint.coefficients_for(choice, request, rounds, terms)
    return joint_variance(rounds.matrices(), terms, shares, state, request.problem.register)


def rivals():
    """Majsak's Table 1: variances in Ha² on the ground state, under Jordan-Wigner with blocked spins. They are for one
    shot, but joint's is for one in each of four rounds, with coefficients optimised for that state."""
    heading("molecule", "figures", "Pauli shadows", "locally biased", "basis rotation", "fermionic shadows", "joint")
    for name, printed in TABLE_1.items():
        hamiltonian = fs.example(name)
        ground = full_ci(hamiltonian)[1]
        request = request_for(hamiltonian, {"proxy": ground})
        register = request.problem.register
        state = as_qubits(ground, register)
        terms = request.majoranas()[0]
        paulis = register.encoder.products(terms.indices)
        unbiased = np.full((register.qubits, 3), 1 / 3)
        biased = local_biases(paulis, terms.coefficients, register.qubits)
        row(
            name,
            "computed",
            pauli_shadow_variance(paulis, terms.coefficients, state, unbiased),
            pauli_shadow_variance(paulis, terms.coefficients, state, biased),
            plan_cost(fs.plan(hamiltonian, strategy="basis-rotation", shots=10**8), ground)[0],
            fermionic_shadow_variance(terms, paulis, state),
            variance_of_joint(request, "optimized", ground),
        )
        row("", "paper", *printed)


def variances():
    """Majsak's Table 2: the variance in Ha² of one shot in each of four rounds, on the ground state. Our
    coefficients are optimised for CISD, not for that state."""
    heading("molecule", "spins", "uniform", "paper", "visibility", "optimized", "paper", "ratio")
    for name, uniform in UNIFORM.items():
        hamiltonian = fs.example(name)
        state = full_ci(hamiltonian)[1]
        optimized = TABLE_1[name][-1]
        for spin_order in ("blocked", "interleaved"):
            request = request_for(hamiltonian, {"spin_order": spin_order})
            ours = {choice: variance_of_joint(request, choice, state) for choice in joint.COEFFICIENTS}
            ratio = ours["optimized"] / optimized
            row(name, spin_order, ours["uniform"], uniform, ours["visibility"], ours["optimized"], optimized, ratio)


def grid():
    """The deepest of the four molecular rounds, in two-qubit gates."""
    sides, table = [4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20], []
    heading("modes", "grid depth", "line depth", "grid gates", "line gates", "grid depth / √N", "grid gates / N^1.5")
    for side in sides:
        rounds = molecular_rounds(side**2)
        circuits = []
        for layout, laid_out in (("grid", transposed(rounds)), ("line", rounds)):
            settings = joint.with_frames(laid_out, 4, np.random.default_rng(0))
            circuits.append(basis_change(settings, 3, Register(side**2, layout=layout)))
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
        axes.loglog(modes, on_grid, "o-", label="on a square grid")
        axes.loglog(modes, on_line, "s-", label="on a line")
        axes.loglog(modes, on_grid[-1] * (modes / modes[-1]) ** power, "k--", linewidth=0.8, label=f"$N^{{{power}}}$")
        axes.set(xlabel="modes N", ylabel=f"two-qubit {title}")
        axes.set_xticks(ticks := [16, 36, 64, 100, 196, 400], map(str, ticks))
        axes.set_xticks([], minor=True)
        axes.legend(frameon=False)
    made.suptitle("The circuits of fermiscope's joint measurement")
    save(made, "grid")


if __name__ == "__main__":
    main(rivals, variances, grid)
