"""Speed and memory, each beside its peer.    python benchmarks/speed.py [--cpu] [NAME...]

Every measurement runs in a process of its own, after a small warm-up that loads the compiled kernels. Times are by
the clock, or with --cpu in CPU seconds of all threads and children, which are steadier on a busy machine.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from itertools import combinations
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
from harness import heading, in_own_process, row

import fermiscope as fs

ARGUMENTS = [word for word in sys.argv[1:] if word != "--cpu"]
CLOCK_FLAG = ["--cpu"] if "--cpu" in sys.argv else []


def now():
    if not CLOCK_FLAG:
        return perf_counter()
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return process_time() + children.ru_utime + children.ru_stime


def best_of(repeats, work):
    times = []
    for _ in range(repeats):
        start = now()
        work()
        times.append(now() - start)
    return min(times)


def water_in_openfermion():
    import openfermion

    h = fs.example("h2o_631g")
    one, two = openfermion.chem.molecular_data.spinorb_from_spatial(h.one_body, h.two_body.transpose(0, 2, 3, 1))
    return openfermion.InteractionOperator(h.constant, one, two / 2)


def mixed_state_counts(plan):
    """Uniform outcomes: those of the fully mixed state, on which hardly any repeats."""
    from fermiscope.plans.counts import Batch

    outcomes = np.random.default_rng(0).integers(2**plan.settings.width, size=(plan.shots, 1), dtype=np.uint64)
    circuits = np.repeat(np.arange(plan.circuits, dtype=np.int32), plan.setting_shots)
    return fs.Counts(
        plan.fingerprint, plan.settings.width, (Batch("uniform", circuits, outcomes, np.ones(plan.shots, np.int64)),)
    )


def shadows(settings):
    plan = fs.plan(fs.FermionRDM(2, 16), strategy="shadows", circuits=settings, shots=settings)
    return plan, mixed_state_counts(plan)


def pairings(strategy):
    return best_of(7, lambda: fs.schedule(fs.FermionRDM(2, 50), strategy=strategy))


def pairings_in_openfermion():
    from openfermion.measurements import pair_within_simultaneously

    return best_of(3, lambda: list(pair_within_simultaneously(list(range(100)))))


def jordan_wigner():
    return best_of(5, fs.example("h2o_631g").to_pauli)


def jordan_wigner_in_openfermion():
    from openfermion import jordan_wigner

    operator = water_in_openfermion()
    return best_of(2, lambda: jordan_wigner(operator))


def water_terms():
    terms = fs.example("h2o_631g").to_pauli()
    return terms.take(np.abs(terms.coefficients) > 1e-12)


def groups():
    from fermiscope.strategies.pauli.sorted_insertion import commuting_groups

    terms = water_terms()
    return best_of(3, lambda: commuting_groups(terms))


def groups_with_circuits():
    terms = water_terms()
    return best_of(2, lambda: fs.plan(terms, strategy="sorted-insertion"))


def groups_in_qiskit():
    from qiskit.quantum_info import SparsePauliOp

    return best_of(1, SparsePauliOp.from_list(water_terms().terms()).group_commuting)


def shadow_rdm():
    plan, counts = shadows(10**6)
    return best_of(3, lambda: fs.estimate(plan, counts).rdm())


def shadow_rdm_in_plain_python():
    """Timed on 3,000 shots and scaled to 10^6. It gives the means alone, with no error bars."""
    plan, counts = shadows(3000)
    shots = list(zip(plan.settings.pairs.tolist(), counts.batches[0].outcomes[:, 0].tolist(), strict=True))

    def loop():
        sums, times = {}, {}
        for pairs, outcome in shots:
            for order in (1, 2):
                for chosen in combinations(range(16), order):
                    indices = [index for j in chosen for index in pairs[j]]
                    swaps = sum(a > b for a, b in combinations(indices, 2))
                    key, ones = tuple(sorted(indices)), sum(outcome >> j & 1 for j in chosen)
                    sums[key], times[key] = sums.get(key, 0) + (-1) ** (swaps + ones), times.get(key, 0) + 1
        return {key: sums[key] / times[key] for key in sums}

    return best_of(2, loop) * 10**6 / 3000


def full_rdm(shots):
    warm = fs.plan(fs.FermionRDM(2, 4))
    fs.estimate(warm, mixed_state_counts(warm)).rdm()
    plan = fs.plan(fs.FermionRDM(2, 50), shots=int(shots))
    counts = mixed_state_counts(plan)
    return best_of(1, lambda: fs.estimate(plan, counts).rdm())


def projective_plane():
    """Random integrals, so that none is zero."""
    fs.plan(fs.example("h2"), strategy="projective-plane", proxy="hf")
    factors = np.random.default_rng(0).normal(size=(200, 50, 50)) / 500
    factors += factors.swapaxes(1, 2)
    hamiltonian = fs.MolecularHamiltonian(np.diag(np.arange(50.0)), np.tensordot(factors, factors, (0, 0)), 0, (25, 25))
    return best_of(1, lambda: fs.plan(hamiltonian, strategy="projective-plane", shots=10**7))


def vqe_step(form):
    plan = fs.plan(fs.example("h2o"), shots=10**6, effort=0.3)
    counts = fs.collect(plan, seed=0)
    counts = counts.to_dict(plan) if form == "dict" else counts
    return best_of(20, lambda: fs.estimate(plan, counts))


def plan_to_export(strategy):
    if strategy == "basis-rotation":
        return fs.plan(fs.example("nh3"), strategy=strategy, proxy="hf")
    return fs.plan(fs.FermionRDM(2, 16), strategy=strategy, circuits=10**4 if strategy == "shadows" else 10**3)


def export(strategy):
    plan = plan_to_export(strategy)
    with tempfile.TemporaryDirectory() as folder:
        return best_of(3, lambda: fs.export_circuits(plan, tempfile.mkdtemp(dir=folder)))


def export_in_qiskit(strategy):
    """The same gates, by way of Qiskit's circuits and its exporter."""
    from qiskit import qasm2

    plan = plan_to_export(strategy)

    def write(folder):
        for name, circuit, _ in fs.iter_circuits(plan):
            Path(folder, f"{name}.qasm").write_text(qasm2.dumps(circuit))

    with tempfile.TemporaryDirectory() as folder:
        return best_of(1, lambda: write(folder))


def run_water(cache):
    command = [sys.executable, "-m", "fermiscope", "run", "example:h2o"]
    subprocess.run(command, env={**os.environ, "NUMBA_CACHE_DIR": cache}, capture_output=True, check=True)


def first_run():
    """As after installing: no kernel has been compiled."""
    with tempfile.TemporaryDirectory() as folder:
        return best_of(2, lambda: run_water(tempfile.mkdtemp(dir=folder)))


def first_run_in_a_warm_cache():
    with tempfile.TemporaryDirectory() as cache:
        run_water(cache)
        return best_of(2, lambda: run_water(cache))


def start(*arguments):
    return best_of(5, lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True))


WORK = {
    "pairings": ("2-RDM pairings, 50 modes, balanced", ["pairings", "balanced"], "pairings_in_openfermion"),
    "fewest": ("the same, fewest-circuits", ["pairings", "fewest-circuits"], "pairings_in_openfermion"),
    "binary": ("the same, binary-partition", ["pairings", "binary-partition"], "pairings_in_openfermion"),
    "jordan-wigner": ("Jordan-Wigner of h2o_631g", ["jordan_wigner"], "jordan_wigner_in_openfermion"),
    "groups": ("sorted-insertion groups, h2o_631g", ["groups"], "groups_in_qiskit"),
    "cliffords": ("the same as a whole plan, with its Cliffords", ["groups_with_circuits"], "groups_in_qiskit"),
    "shadows": ("2-RDM from 10^6 one-shot shadows, 16 modes", ["shadow_rdm"], "shadow_rdm_in_plain_python"),
    "rdm6": ("full 2-RDM, 50 modes, 10^6 shots", ["full_rdm", 10**6], None),
    "rdm7": ("full 2-RDM, 50 modes, 10^7 shots", ["full_rdm", 10**7], None),
    "plane": ("projective-plane plan, 50 orbitals", ["projective_plane"], None),
    "vqe": ("estimating h2o again, 10^6 shots", ["vqe_step", "counts"], None),
    "vqe-dict": ("the same from bit-string dictionaries", ["vqe_step", "dict"], None),
    "export": ("10^4 circuits of 16 modes streamed to OpenQASM", ["export", "shadows"], "export_in_qiskit shadows"),
    "export-joint": ("the same for 10^3 circuits of `joint`", ["export", "joint"], "export_in_qiskit joint"),
    "export-rotations": (
        "the same for nh3's orbital rotations",
        ["export", "basis-rotation"],
        "export_in_qiskit basis-rotation",
    ),
    "first-run": ("the first `fermiscope run example:h2o`", ["first_run"], "first_run_in_a_warm_cache"),
    "import": ("`import fermiscope`, with Python's start", ["start", "-c", "import fermiscope"], None),
    "help": ("`fermiscope --help`", ["start", "-m", "fermiscope", "--help"], None),
}

if __name__ == "__main__" and ARGUMENTS[:1] == ["--measure"]:
    seconds = globals()[ARGUMENTS[1]](*ARGUMENTS[2:])
    is_a_command = ARGUMENTS[1].startswith(("start", "first_run"))  # its memory is another process's
    print(json.dumps([seconds, None if is_a_command else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3]))
elif __name__ == "__main__":
    heading("work", "seconds", "peak MB", "peer", "its seconds", "its MB", "times faster")
    peers = {}
    for label, ours, peer in (WORK[name] for name in ARGUMENTS or WORK):
        seconds, memory = in_own_process(__file__, *CLOCK_FLAG, "--measure", *ours)
        if peer and peer not in peers:
            peers[peer] = in_own_process(__file__, *CLOCK_FLAG, "--measure", *peer.split())
        against = (
            [peer.split()[0].partition("_in_")[2].replace("_", " "), *peers[peer], peers[peer][0] / seconds]
            if peer
            else [None] * 4
        )
        row(label, seconds, memory, *against)
