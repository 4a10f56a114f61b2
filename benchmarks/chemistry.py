"""More than an energy.

python benchmarks/chemistry.py [any_state] [together] [rdms] [excited] [warm] [orbitals] [errors]
"""

import warnings
from time import process_time

import numpy as np
from harness import MOLECULES, heading, main, row
from pyscf import fci, gto, mcscf, mrpt, scf

import fermiscope as fs
from fermiscope.states.configuration_interaction import full_ci
from fermiscope.workflows.comparing import plan_cost

SHOTS = 10**6
PRECISIONS = {"energy": 1e-3, "dipole": 1e-3, "forces": 1e-3}
REPEATS = 1000
ORBITAL_SEEDS = 20
ERROR_SEEDS = 4


def water(basis="sto-3g", stretch=0.0):
    """With the first bond longer by `stretch`, in Å."""
    bond = np.array([0, 0.7572, -0.5865])
    atoms = [("O", (0, 0, 0)), ("H", bond * (1 + stretch / np.linalg.norm(bond))), ("H", bond * [1, -1, 1])]
    return scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0)).run()


def lithium_hydride(stretch=0.0):
    return scf.RHF(gto.M(atom=[("Li", (0, 0, 0)), ("H", (0, 0, 1.6 + stretch))], verbose=0)).run()


def any_state():
    """The default plan for lih at 10^8 shots, on a random complex state of all 12 qubits."""
    amplitudes = np.random.default_rng(0).normal(size=2**13).view(complex)
    state = amplitudes / np.linalg.norm(amplitudes)
    heading("encoding", "exact, Ha", "measured", "error bar")
    for encoding in ("jordan-wigner", "parity", "bravyi-kitaev"):
        with warnings.catch_warnings(action="ignore", category=fs.SectorWarning):
            done = fs.run(fs.example("lih"), state, encoding=encoding, shots=10**8, seed=1)
        row(encoding, f"{done.exact:.5f}", f"{done.result.value:.5f}", f"{done.result.std_error:.5f}")


def together():
    """Shots for water's energy, dipole and forces, each to 0.001 atomic units, sampled on its ground state."""
    field = water()
    hamiltonian = fs.as_observable(field)
    ground = full_ci(hamiltonian)[1]
    forces = [component for atom in fs.nuclear_forces(field) for component in atom]
    wanted = {"energy": [hamiltonian], "dipole": fs.dipole_moment(field), "forces": forces}

    def enough(names):
        precision = {name: PRECISIONS[name] for name in names}
        plan = fs.plan({name: wanted[name] for name in names}, precision=precision, proxy=hamiltonian)
        found = fs.estimate(plan, fs.collect(plan, ground, seed=1))
        return round(plan.shots * max((found[name].std_error.max() / precision[name]) ** 2 for name in names))

    in_one_plan = enough(wanted)
    apart = {name: enough([name]) for name in wanted}
    heading("measured by", "shots", "over one plan")
    row("one plan", in_one_plan, 1.0)
    parts = ", ".join(f"{name} {shots:,}" for name, shots in apart.items())
    row(f"three plans: {parts}", sum(apart.values()), sum(apart.values()) / in_one_plan)
    for label, symmetries in (("with", fs.Symmetries.of(hamiltonian)), ("without", fs.Symmetries())):
        found = fs.run(fs.FermionRDM(2, 14, symmetries=symmetries), ground, shots=SHOTS, seed=1).result
        worst = max(found.expectation(each).std_error / PRECISIONS[name] for name in wanted for each in wanted[name])
        row(f"the balanced 2-RDM, {label} symmetries", round(SHOTS * worst**2), SHOTS * worst**2 / in_one_plan)


def rdms():
    """The summed variance of to_pyscf(2) times the shots, on the ground state, with Symmetries.of declared to both."""
    heading("molecule", "MolecularRDM", "balanced", "ratio", "circuits", "those of balanced")
    for name in MOLECULES:
        hamiltonian = fs.example(name)
        ground = full_ci(hamiltonian)[1]
        symmetries = fs.Symmetries.of(hamiltonian)
        ours = fs.plan(fs.MolecularRDM(hamiltonian, symmetries=symmetries), shots=SHOTS)
        theirs = fs.plan(fs.FermionRDM(2, 2 * hamiltonian.orbitals, symmetries=symmetries), shots=SHOTS)
        results = [fs.estimate(plan, fs.collect(plan, ground, seed=1)) for plan in (ours, theirs)]
        costs = [SHOTS * np.sum(result.to_pyscf(2).std_error ** 2) for result in results]
        row(name, *costs, costs[0] / costs[1], ours.circuits, theirs.circuits)


def excited():
    """The default plan for lih on its first excited state, in 1,000 repeats of 10^6 shots (coverage ± 0.7%)."""
    lih = fs.example("lih")
    integrals = (lih.one_body, lih.two_body, lih.orbitals, lih.electrons)
    energies, vectors = fci.direct_spin1.FCI().kernel(*integrals, ecore=lih.constant, nroots=2)
    state = fs.SectorState(vectors[1], lih.orbitals, lih.electrons)
    plan = fs.plan(lih, shots=SHOTS)
    runs = [fs.collect(plan, state, seed=seed) for seed in range(REPEATS)]
    heading("weights", "cost, from the error bars", "from the true errors", "mean error, mHa", "coverage")
    for label, adapt in (("the plan's", False), ("following the data", True)):
        results = [fs.estimate(plan, counts, adapt=adapt) for counts in runs]
        errors = np.array([result.value - energies[1] for result in results])
        bars = np.array([result.std_error for result in results])
        bias = f"{1e3 * errors.mean():.3f} ± {1e3 * errors.std() / np.sqrt(REPEATS):.3f}"
        coverage = f"{np.mean(np.abs(errors) < 1.96 * bars):.1%}"
        row(label, SHOTS * np.mean(bars**2), SHOTS * np.mean(errors**2), bias, coverage)


def measured_casscf(field, seed, **options):
    method = mcscf.CASSCF(field, 4, 4)
    method.fcisolver = fs.PySCFSolver(seed=seed, **options)
    return method.run()


def orbitals():
    """CASSCF(4, 4) of water in 6-31G with the default solver: how far the exact energy in its orbitals is too high."""
    field = water("6-31g")
    lowest = mcscf.CASSCF(field, 4, 4).run().e_tot
    methods = [measured_casscf(field, seed) for seed in range(ORBITAL_SEEDS)]
    excess = 1e3 * np.sort([mcscf.CASCI(field, 4, 4).kernel(method.mo_coeff)[0] - lowest for method in methods])
    shots = [method.fcisolver.shots for method in methods]
    heading("runs", "converged", "within 1.6 mHa", "median, mHa", "worst three, mHa", "median shots", "most shots")
    converged = sum(method.converged for method in methods)
    worst = ", ".join(f"{each:.2g}" for each in excess[-3:])
    row(len(methods), converged, int(np.sum(excess < 1.6)), np.median(excess), worst, int(np.median(shots)), max(shots))


def errors():
    """Against PySCF's own solver in the same minimum: the rms error / the rms error bar, in mHa or mHa/bohr."""
    field = water("6-31g")
    heading("shots an iteration", "energy", "forces", "shots for NEVPT2", "NEVPT2", "within 1.96 error bars")
    for shots in (50_000, 200_000, 2_000_000):
        runs = [
            measured_casscf(field, s, shots_per_iteration=shots, nevpt2_shots=5 * shots) for s in range(ERROR_SEEDS)
        ]
        cells = []
        is_covered = []
        for of_one_kind in zip(*map(errors_and_bars, runs), strict=True):
            misses, bars = np.hstack(of_one_kind)
            cells.append(" / ".join(f"{1e3 * np.sqrt(np.mean(each**2)):.2g}" for each in (misses, bars)))
            is_covered += list(np.abs(misses) < 1.96 * bars)
        row(shots, *cells[:2], 5 * shots, cells[2], f"{sum(is_covered)} of {len(is_covered)}")


def errors_and_bars(method):
    """(2, components), for the energy, the forces in the molecule's plane, and NEVPT2."""
    exact = mcscf.CASSCF(method._scf, 4, 4).run(method.mo_coeff, conv_tol=1e-10)
    energy = method.fcisolver.energy(method)
    gradient = method.fcisolver.gradient(method)
    correction = method.fcisolver.nevpt2(method)
    in_plane = np.array([gradient.value - exact.Gradients().kernel(), gradient.std_error])[:, :, 1:]
    return [
        [[energy.value - exact.e_tot], [energy.std_error]],
        in_plane.reshape(2, -1),
        [[correction.value - mrpt.NEVPT(exact).kernel()], [correction.std_error]],
    ]


def warm():
    """A plan for a bond that has grown, started from the plan before, beside a fresh one. Costs are exact."""
    fs.plan(fs.example("h2"), effort=0.05)  # load the compiled kernels before timing
    heading("molecule", "bond grows by, Å", "CPU seconds", "fresh", "ratio", "cost", "fresh", "ratio")
    for name, field_at in (("lih", lithium_hydride), ("h2o", water)):
        earlier = fs.plan(field_at(), shots=SHOTS)
        for stretch in (0.01, 0.05, 0.2):
            hamiltonian = fs.as_observable(field_at(stretch=stretch))
            ground = full_ci(hamiltonian)[1]
            seconds = []
            costs = []
            for start in (earlier, None):
                before = process_time()
                plan = fs.plan(hamiltonian, shots=SHOTS, start=start)
                seconds.append(process_time() - before)
                costs.append(plan_cost(plan, ground)[0])
            row(name, stretch, *seconds, seconds[0] / seconds[1], *costs, costs[0] / costs[1])


if __name__ == "__main__":
    main(any_state, together, rdms, excited, warm, orbitals, errors)
