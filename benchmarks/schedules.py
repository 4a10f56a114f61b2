"""Settings and shots for RDMs.    python benchmarks/schedules.py [sizes] [symmetries] [repetitions]"""

from math import comb

import numpy as np
from harness import figure, heading, main, row, save
from openfermion.measurements import pair_within_simultaneously, pauli_string_iterator

import fermiscope as fs
from fermiscope.operators.register import Register

COVER = 50


def size(target, strategy):
    return len(fs.schedule(target, strategy=strategy))


def repetitions_per_sample(target, strategy, **options):
    """Shots in all, for each shot of the operator that is read least often."""
    settings = fs.schedule(target, strategy=strategy, **options).settings
    if "cover" in options:
        return len(settings) / options["cover"]
    register = Register(target.modes)
    return len(settings) / settings.reader(register, target.space).exposure(settings, np.ones(len(settings))).min()


def sizes():
    """The number of settings."""
    modes = [4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 16, 24, 32, 50]
    heading("2-RDM, modes", *modes)
    row("OpenFermion", *(len(list(pair_within_simultaneously(list(range(2 * n))))) for n in modes))
    for strategy in ("binary-partition", "fewest-circuits", "balanced"):
        row(strategy, *(size(fs.FermionRDM(2, n), strategy) for n in modes))
    row("counting bound", *(fs.pairing_bound(n, 2) for n in modes))
    row(
        "balanced: worst-case shots over the bound",
        *(repetitions_per_sample(fs.FermionRDM(2, n), "balanced") / fs.preparation_bound(n, 2, 1) for n in modes),
    )
    heading("3-RDM, modes", *range(6, 13))
    row("fewest-circuits", *(size(fs.FermionRDM(3, n), "fewest-circuits") for n in range(6, 13)))
    row("counting bound", *(fs.pairing_bound(n, 3) for n in range(6, 13)))
    heading("qubits", *(qubits := [4, 8, 16, 32, 64]))
    for k in (2, 3):
        row(f"k = {k}: OpenFermion, repeats removed", *(len(set(pauli_string_iterator(n, k))) for n in qubits))
        for strategy in ("binary-partition", "covering-array"):
            row(f"k = {k}: {strategy}", *(size(fs.QubitRDM(k, n), strategy) for n in qubits))


def symmetries():
    """Bonet-Monroig's Fig. 1: 2-RDM settings when each symmetry halves the Majoranas."""
    modes = [8, 12, 16, 20, 24, 32, 40, 48]
    made, axes = figure(width=7.5, height=4.8)
    heading("symmetries", "strategy", *modes)
    for count in range(5):
        declared = [
            fs.Symmetries(tuple(tuple(np.flatnonzero(np.arange(2 * n) >> bit & 1)) for bit in range(count)))
            for n in modes
        ]
        for strategy, style in (("binary-partition", "o-"), ("fewest-circuits", "x:")):
            found = [size(fs.FermionRDM(2, n, symmetries=s), strategy) for n, s in zip(modes, declared, strict=True)]
            row(count, strategy, *found)
            axes.loglog(modes, found, style, color=f"C{count}", label=f"{count} symmetries" if style == "o-" else None)
        leading = 16 / 3 * 4.0**-count + 2.0 ** (1 - count) if count else 10 / 3
        axes.loglog(modes, leading * np.square(modes), "--", color=f"C{count}", linewidth=0.8)
    for style, label in (("ko-", "binary-partition"), ("k--", "its leading order"), ("kx:", "fewest-circuits")):
        axes.plot([], [], style, label=label)
    axes.set(xlabel="modes N", ylabel="settings for the 2-RDM")
    axes.set_xticks(modes, map(str, modes))
    axes.set_xticks([], minor=True)
    made.legend(loc="outside right upper", frameon=False)
    save(made, "symmetries")


def repetitions():
    """Zhao's Fig. 1: shots in all for each shot of every operator, with random settings covering 50 times."""
    series = {
        "shadows": ("shadows", {"cover": COVER}),
        "shadows-nc, Jordan-Wigner": ("shadows-nc", {"cover": COVER}),
        "shadows-nc, Bravyi-Kitaev": ("shadows-nc", {"cover": COVER, "encoding": "bravyi-kitaev"}),
        "binary-partition": ("binary-partition", {}),
        "balanced": ("balanced", {}),
    }
    made, panels = figure(4, width=3.4, height=4)
    for k, (axes, modes) in enumerate(
        zip(panels, [[4, 6, 8, 12, 16], [4, 6, 8, 10, 12], [4, 6, 8], [5, 6, 7]], strict=True), 1
    ):
        heading(f"k = {k}, modes", *modes)
        for i, (label, (strategy, options)) in enumerate(series.items()):
            found = [repetitions_per_sample(fs.FermionRDM(k, n), strategy, **options) for n in modes]
            row(label, *found)
            axes.loglog(modes, found, "os^v*"[i] + "-", label=label if k == 1 else None)
        bound = [comb(2 * n, 2 * k) / comb(n, k) for n in modes]
        row("counting bound", *bound)
        axes.loglog(modes, bound, "k--", linewidth=0.8, label="counting bound" if k == 1 else None)
        axes.set(title=f"{k}-RDM", xlabel="modes N")
        axes.set_xticks(modes, map(str, modes))
        axes.set_xticks([], minor=True)
    panels[0].set_ylabel("repetitions for each sample")
    made.legend(loc="outside lower center", ncols=6, frameon=False)
    save(made, "repetitions")


if __name__ == "__main__":
    main(sizes, symmetries, repetitions)
