"""Settings and shots for RDMs.    python benchmarks/schedules.py [sizes] [cliques] [symmetries] [repetitions]"""

from functools import partial

import numpy as np
from harness import figure, heading, main, row, save
from matplotlib.ticker import LogLocator
from openfermion.measurements import pair_within_simultaneously, pauli_string_iterator
from swap_cover import swap_cover

import fermiscope as fs
from fermiscope.operators.register import Register
from fermiscope.schedules.binary_partition import quadruples_by_symmetry
from fermiscope.schedules.projective_plane import molecular_cliques, plane_cliques

COVER = 50


def size(target, strategy):
    return len(fs.schedule(target, strategy=strategy))


def repetitions_per_sample(target, strategy, **options):
    """Shots in all, for each shot of the operator that is read least often."""
    settings = fs.schedule(target, strategy=strategy, **options).settings
    if "cover" in options:
        return len(settings) / options["cover"]
    return repetitions_of(settings, target)


def repetitions_of(settings, target):
    register = Register(target.modes)
    return len(settings) / settings.reader(register, target.space).reads(settings, np.ones(len(settings))).min()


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


def cliques():
    """Inoue's cliques beside the lower bound of their Section IV A, which is for the products of one spin."""
    orbitals = [4, 6, 7, 8, 10, 14, 20, 32, 50]
    heading("orbitals", *orbitals)
    row("one spin: the plane", *(len(plane_cliques(n)) for n in orbitals))
    row("one spin: lower bound", *map(fs.clique_bound, orbitals))
    row("both spins: projective-plane", *(len(molecular_cliques(n)) for n in orbitals))
    row("both spins: the paper's 2n² − 2n + 1", *(2 * n * n - 2 * n + 1 if n % 2 == 0 else None for n in orbitals))
    row("both spins: lower bound n²", *(n * n for n in orbitals))


def formula_6(modes, count, first=10 / 3):
    return np.square(modes) * (first / 4**count + 2 / 2**count)


def halving_symmetries(count, modes):
    return fs.Symmetries(tuple(tuple(np.flatnonzero(np.arange(2 * modes) >> bit & 1)) for bit in range(count)))


LABELS = {"binary-partition": "Bonet-Monroig's schedule", "fewest-circuits": "fermiscope, fewest-circuits"}


def symmetries():
    """Bonet-Monroig's Fig. 1: 2-RDM settings when each symmetry halves the Majoranas, and their formula (6) with its
    printed 10/3 and with the 16/3 that its authors gave later."""
    modes = [8, 12, 16, 24, 32, 48]
    made, panels = figure(5, width=2.1, height=3.4)
    heading("symmetries", "strategy", *modes)
    for count, axes in enumerate(panels):
        targets = [fs.FermionRDM(2, n, symmetries=halving_symmetries(count, n)) for n in modes]
        for strategy, marker_size in (("binary-partition", 8), ("fewest-circuits", 3.5)):  # they often coincide
            found = [size(target, strategy) for target in targets]
            row(count, strategy, *found)
            axes.loglog(modes, found, "o-", markersize=marker_size, label=LABELS[strategy])
        # Without a symmetry there are no bins to pair, so only the first term is left.
        leading_order = formula_6(modes, count) if count else 10 / 3 * np.square(modes)
        axes.loglog(modes, leading_order, "k--", linewidth=0.9, label="Bonet-Monroig's formula")
        axes.set(title=["no symmetry", "1 symmetry", f"{count} symmetries"][min(count, 2)], ylim=(5, 15_000))
        label_modes(axes, [8, 16, 32, 48])
        axes.label_outer()
    panels[0].set_ylabel("circuits")
    made.suptitle("Circuits for a 2-RDM, when the state has symmetries")
    made.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    save(made, "symmetries")

    many = 128
    heading(f"symmetries, at {many} modes", "Appendix D", "(6) with 10/3", "(6) with 16/3")
    for count in range(1, 5):
        found = len(quadruples_by_symmetry(np.arange(2 * many) % 2**count))
        row(count, found, round(formula_6(many, count)), round(formula_6(many, count, 16 / 3)))


def label_modes(axes, ticks):
    axes.set_xlabel("modes N")
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.25)


def repetitions():
    """Zhao's Fig. 1: shots in all for each shot of every operator, with random settings covering 50 times."""
    covering = partial(repetitions_per_sample, cover=COVER)
    series = {
        "fermionic shadows": ("o-", partial(covering, strategy="shadows")),
        "number-conserving shadows": ("s-", partial(covering, strategy="shadows-nc")),
        "the same, Bravyi-Kitaev": ("D-", partial(covering, strategy="shadows-nc", encoding="bravyi-kitaev")),
        "commuting Pauli groups": ("^:", partial(repetitions_per_sample, strategy="sorted-insertion")),
        "swap networks": ("v:", lambda target: repetitions_of(swap_cover(target), target)),
        "Bonet-Monroig's schedule": ("x:", partial(repetitions_per_sample, strategy="binary-partition")),
        "fermiscope, balanced": ("k*-", partial(repetitions_per_sample, strategy="balanced")),
    }
    modes_by_order = {1: [4, 6, 8, 12, 16], 2: [4, 6, 8, 10, 12], 3: [4, 5, 6, 7, 8], 4: [5, 6, 7, 8]}
    made, panels = figure(4, width=2.9, height=4.6)
    for axes, (k, modes) in zip(panels, modes_by_order.items(), strict=True):
        heading(f"k = {k}, modes", *modes)
        for label, (style, repetitions_for) in series.items():
            found = [repetitions_for(fs.FermionRDM(k, n)) for n in modes]
            row(label, *found)
            axes.loglog(modes, found, style, markersize=5, label=label)
        bound = [max(fs.preparation_bound(n, order, 1) for order in range(1, k + 1)) for n in modes]
        row("counting estimate", *bound)
        axes.loglog(modes, bound, "--", color="grey", label="counting estimate")
        axes.set_title(f"{k}-RDM")
        label_modes(axes, modes)
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:,.0f}", minor_formatter="")
    panels[0].set_ylabel("shots to read every operator once")
    made.suptitle("The cost of a fermionic RDM, lower is better")
    made.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    save(made, "repetitions")


if __name__ == "__main__":
    main(sizes, cliques, symmetries, repetitions)
