"""How often the checks of counts raise a false alarm, and which slips they catch. The figures in docs/benchmarks.md.

python benchmarks/slips.py [false_alarms] [caught]
"""

import warnings
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np
from harness import exact_energy, heading, main, row

import fermiscope as fs
from fermiscope.operators.register import Register
from fermiscope.plans.problem import Problem
from fermiscope.states.conversions import as_qubits
from fermiscope.states.qubit import QubitState
from fermiscope.workflows.inputs import resolve_state

SHOTS = 100_000
OTHER_STRATEGIES = ["basis-rotation", "sorted-insertion", "qubit-wise", "projective-plane", "balanced"]
RANDOM_STRATEGIES = ["shadows", "shadows-nc", "pauli-shadows", "joint"]
# The share of shots that are replaced by random bits, and the chances of reading 0 as 1 and 1 as 0.
NOISES = {
    "none": (0, 0, 0),
    "readout": (0, 0.01, 0.04),
    "light": (0.1, 0.005, 0.015),
    "heavy": (0.5, 0.03, 0.08),
    "hopeless": (0.9, 0.05, 0.15),
}
RATES = np.array([0.002, 0.005, 0.015])  # of a `Device`
STATES = ["ground", "perturbed", "excited", "random", "hardware-efficient"]


@cache
def planned(name, strategy=None, target="energy", **options):
    molecule = fs.example(name)
    modes = 2 * molecule.orbitals
    targets = {
        "energy": molecule,
        "several": {"energy": molecule, "core": replace(molecule, two_body=0 * molecule.two_body)},
        "Pauli sum": Problem.of(molecule).pauli_sum(),
        "molecular RDM": fs.MolecularRDM(molecule, order=2),
        "fermionic RDM": fs.FermionRDM(2, modes),
        "qubit RDM": fs.QubitRDM(2, modes),
    }
    if strategy in RANDOM_STRATEGIES:
        options["circuits"] = 150
    if target == "fermionic RDM":
        options["electrons"] = molecule.electrons
    return fs.plan(targets[target], strategy=strategy, shots=SHOTS, effort=0.2, **options)


@cache
def ground(name):
    return resolve_state("ground", planned(name, "basis-rotation").problem).state


def told(plan, counts, is_noisier_than_planned=False):
    """The estimate, or None if it was refused, and any alarm. A true report of the noise is no alarm."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", fs.SectorWarning)
        if is_noisier_than_planned:
            warnings.filterwarnings("ignore", "the counts show far more noise")
        try:
            result = fs.estimate(plan, counts)
        except fs.FermiscopeError as error:
            result = None
            warnings.warn(str(error), fs.FermiscopeWarning, stacklevel=1)
    return result, " ".join(str(w.message) for w in caught if issubclass(w.category, fs.FermiscopeWarning))


def random_state(kind, name, register, rng):
    """States that a correct run may have: near the ground state, far from it, and outside its sector."""
    lowest = ground(name)
    noise = rng.normal(size=lowest.amplitudes.shape) + 1j * rng.normal(size=lowest.amplitudes.shape)
    if kind == "ground":
        return lowest
    if kind == "hardware-efficient":
        qubits = as_qubits(lowest, register)
        bits = qubits.indices[np.abs(qubits.amplitudes).argmax()] >> np.arange(register.qubits) & 1
        angles = np.pi / 2 * bits + rng.normal(0, rng.choice([0.1, 0.3, 1]), register.qubits)
        vector = np.ones(1)
        for angle in angles:
            vector = np.kron([np.cos(angle), np.sin(angle)], vector)
        return QubitState.from_vector(vector)
    if kind == "excited":
        # One electron in another orbital.
        amplitudes = np.zeros(noise.shape)
        amplitudes[rng.integers(1, min(4, len(noise))), 0] = 1
    elif kind == "random":
        amplitudes = noise
    else:
        amplitudes = lowest.amplitudes + 0.6 * noise / np.linalg.norm(noise)
    return replace(lowest, amplitudes=amplitudes / np.linalg.norm(amplitudes))


def with_noise(counts, noise, rng):
    """Circuits differ in depth, so each gets its own share of random shots; qubits differ in readout."""
    depolarised, up, down = noise
    width = counts.width
    circuits = np.concatenate([batch.circuits for batch in counts.batches])
    outcomes = np.concatenate([batch.outcomes for batch in counts.batches])
    tallies = np.concatenate([batch.tallies for batch in counts.batches])
    circuits = np.repeat(circuits, tallies)
    bits = np.repeat(outcomes[:, 0].astype(np.int64), tallies)[:, None] >> np.arange(width) & 1
    kept = (1 - depolarised) ** rng.uniform(0.2, 1.5, circuits.max() + 1)
    lost = rng.random(len(bits)) > kept[circuits]
    bits[lost] = rng.integers(2, size=(lost.sum(), width))
    chances = np.where(bits, down * rng.uniform(0.3, 2, width), up * rng.uniform(0.3, 2, width))
    bits ^= rng.random(bits.shape) < chances
    keys, tallies = np.unique(circuits.astype(np.int64) << width | bits @ (1 << np.arange(width)), return_counts=True)
    packed = (keys % 2**width).astype(np.uint64)[:, None]
    batch = replace(counts.batches[0], circuits=(keys >> width).astype(np.int32), outcomes=packed, tallies=tallies)
    return replace(counts, batches=(batch,))


def with_shots(plan, factor):
    return replace(plan, setting_shots=np.maximum(2, plan.setting_shots * factor).astype(np.int64))


def plans_without_a_device():
    for name in ("h2", "lih", "beh2", "h2o", "h2o_stretched", "ch2_triplet"):
        yield name, planned(name)
    for strategy in OTHER_STRATEGIES + RANDOM_STRATEGIES:
        yield "h2", planned("h2", strategy)
    for strategy in ("basis-rotation", "sorted-insertion", "projective-plane"):
        yield "lih", planned("lih", strategy)
    for target in ("several", "Pauli sum", "fermionic RDM", "qubit RDM"):
        yield "h2", planned("h2", target=target)
    yield "h2", planned("h2", encoding="parity")
    yield "h2", planned("h2", spin_order="interleaved")
    yield "h2", planned("h2", "qubit-wise", encoding="bravyi-kitaev")
    yield "lih", planned("lih", encoding="bravyi-kitaev")


def plans_that_post_select():
    device = fs.Device(*RATES)
    for name in ("h2", "lih", "h2o"):
        yield name, planned(name, device=device)
    for strategy in ("basis-rotation", "qubit-wise", "sorted-insertion"):
        yield "h2", planned("h2", strategy, device=device)
    yield "h2", planned("h2", device=device, extrapolate=True)
    yield "h2", planned("h2", target="fermionic RDM", device=device)
    yield "h2", planned("h2", target="molecular RDM")


def correct_runs(rng):
    """The molecule, a description, the plan and the counts of each run, and whether it is noisier than planned."""
    for (name, plan), kind, factor in product(plans_without_a_device(), STATES, (0.02, 0.5)):
        plan = with_shots(plan, factor)
        state = random_state(kind, name, plan.register, rng)
        ideal = fs.collect(plan, state, seed=rng)
        for level, noise in NOISES.items():
            yield name, f"{kind}, {level} noise", plan, with_noise(ideal, noise, rng), False
        if name == "h2" and factor < 0.1:
            device = fs.Device(rng.choice([0.002, 0.01, 0.03]), 0.01, 0.03)
            yield name, f"{kind}, gate noise", plan, fs.collect(plan, state, seed=rng, device=device), False
    # These answer for the plan's electrons alone, so a state with others is no correct run.
    for (name, plan), kind in product(plans_that_post_select(), STATES[:-1]):
        state = random_state(kind, name, plan.register, rng)
        for scale in (0, 1, 3):
            counts = fs.collect(plan, state, seed=rng, device=fs.Device(*scale * RATES))
            yield name, f"{kind}, {scale} times the device's noise", plan, counts, scale > 1


def false_alarms():
    """Correct runs across molecules, states, strategies, targets, encodings, shots and noise."""
    runs = Counter()
    alarms = Counter()
    for name, description, plan, counts, is_noisier in correct_runs(np.random.default_rng(0)):
        _, alarm = told(plan, counts, is_noisier)
        group = (name, "yes" if plan.device else "no")
        runs[group] += 1
        alarms[group] += bool(alarm)
        if alarm:
            print(f"{name}, {plan}, {description}: {alarm}", flush=True)
    heading("molecule", "plan for a device", "runs", "false alarms")
    for group in sorted(runs):
        row(*group, runs[group], alarms[group])
    row("all", "", runs.total(), alarms.total())


def vector_for(name, encoding="jordan-wigner", spin_order="blocked"):
    state = as_qubits(ground(name), Register(2 * ground(name).orbitals, encoding, spin_order))
    vector = np.zeros(2**state.qubits, complex)
    vector[state.indices] = state.amplitudes
    return vector


def slipped_runs(name, plan, rng):
    """The slip, a word that its warning should hold, and the counts, with the noise of the plan's device."""
    collect = partial(fs.collect, seed=rng, device=plan.device)
    qubits = plan.register.qubits
    counts = collect(plan, ground(name)).to_dict(plan)
    ids = list(counts)
    mirrored = {key: {bits[::-1]: count for bits, count in own.items()} for key, own in counts.items()}
    yield "reversed bits", "reversed", mirrored
    vectors = {
        ("big-endian vector", "big-endian"): vector_for(name).reshape((2,) * qubits).T.ravel(),
        ("interleaved spins", "interleaved"): vector_for(name, spin_order="interleaved"),
        ("parity encoding", "parity"): vector_for(name, "parity"),
        ("Bravyi-Kitaev encoding", "bravyi-kitaev"): vector_for(name, "bravyi-kitaev"),
        ("no preparation", "preparation"): np.eye(1, 2**qubits)[0],
    }
    for (slip, word), vector in vectors.items():
        yield slip, word, collect(plan, vector).to_dict(plan)  # as if they were run elsewhere

    # With equal shots, their numbers cannot give the order away.
    even = replace(plan, setting_shots=np.full(len(plan.settings), SHOTS // len(ids)))
    counts = collect(even, ground(name)).to_dict(plan)
    yield "ids sorted as text", " id", dict(zip(ids, (counts[key] for key in sorted(ids)), strict=True))
    yield "ids shuffled", " id", dict(zip(ids, (counts[key] for key in rng.permutation(ids)), strict=True))
    for _ in range(40):
        first, second = rng.choice(ids, 2, replace=False)
        yield "two ids swapped", " id", counts | {first: counts[second], second: counts[first]}


def outcomes(name, plan, rng):
    """For each slip and noise: its runs, those that matter, and how many of those are caught, and named."""
    tallies = defaultdict(lambda: np.zeros(4, int))
    for slip, word, given in slipped_runs(name, plan, rng):
        counts = fs.as_counts(plan, given)
        result, alarm = told(plan, counts)
        matters = result is None or abs(result.value - exact_energy(name)) > 10 * result.std_error
        alarms = {"device" if plan.device else "none": alarm}
        if not plan.device:
            _, alarms["light"] = told(plan, with_noise(counts, NOISES["light"], rng))
        for level, said in alarms.items():
            tallies[slip, level] += [1, matters, matters and bool(said), matters and word in said]
    return tallies


def caught():
    """Slips with the default strategy. One matters if it moves the energy by over 10 error bars."""
    heading("molecule", "slip", "noise", "runs", "that matter", "caught", "named")
    rng = np.random.default_rng(0)
    for name in ("h2", "lih", "h2o"):
        for plan in (planned(name), planned(name, device=fs.Device(*RATES))):
            for (slip, level), tally in outcomes(name, plan, rng).items():
                row(name, slip, level, *tally.tolist())
        molecule = fs.example(name)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            fs.as_observable(replace(molecule, two_body=molecule.two_body.transpose(0, 2, 1, 3)))
        row(name, "physicists' order", "", 1, 1, len(said), sum("physicists" in str(w.message) for w in said))


if __name__ == "__main__":
    main(false_alarms, caught)
