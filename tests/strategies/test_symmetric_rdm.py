"""The symmetric part of an RDM, and the cliques of `projective-plane` that determine no more than that."""

from itertools import combinations, product

import numpy as np
import pytest
from oracles import (
    ENCODINGS,
    circuit_chances,
    encoded,
    exact_counts,
    exact_rdm,
    lowering,
    mode_of,
    random_hamiltonian,
    random_state,
    sampled_counts,
)
from qiskit.quantum_info import Statevector

import fermiscope as fs
from fermiscope.schedules.projective_plane import plane_cliques


def by_cliques(order, modes, **options):
    return fs.plan(fs.FermionRDM(order, modes), strategy="projective-plane", **options)


def exact_block(vector, spins, spin_order="blocked"):
    """In PySCF's order, averaged over exchanging the orbitals of each electron."""
    n = (len(vector).bit_length() - 1) // 2
    modes = [mode_of(n, spin_order)("ab".index(spin), np.arange(n)) for spin in spins]
    block = exact_rdm(vector, len(spins))[np.ix_(*modes, *modes)]
    if len(spins) == 1:
        return (block + block.T) / 2
    block = block.transpose(0, 2, 1, 3)
    block = block + block.swapaxes(0, 1)
    return (block + block.swapaxes(2, 3)) / 4


def exact_sum(vector, order, spin_order="blocked"):
    return sum(exact_block(vector, spins, spin_order) for spins in product("ab", repeat=order))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    ("order", "orbitals", "spin_order"),
    [(1, 1, "blocked"), (1, 3, "blocked"), (1, 4, "interleaved"), (2, 3, "interleaved"), (2, 4, "blocked")],
)
def test_cliques_give_the_symmetric_part_of_any_state(encoding, order, orbitals, spin_order, rng):
    plan = by_cliques(order, 2 * orbitals, encoding=encoding, spin_order=spin_order)
    vector = random_state(2 * orbitals, rng)
    rdms = fs.estimate(plan, exact_counts(plan, encoded(vector, encoding)))
    for k in range(1, order + 1):
        assert np.allclose(rdms.symmetric(k).value, exact_sum(vector, k, spin_order), atol=1e-9)
        for spins in map("".join, product("ab", repeat=k)):
            assert np.allclose(rdms.symmetric(spins=spins).value, exact_block(vector, spins, spin_order), atol=1e-9)


def test_it_is_inoues_equation_40_and_any_strategy_gives_it(rng):
    vector = random_state(8, rng)
    a = lowering(8)
    hops = [a[p].T @ a[q] + a[q].T @ a[p] for p, q in ((0, 2), (1, 3))]
    for plan in (by_cliques(2, 8), fs.plan(fs.FermionRDM(2, 8))):
        element = fs.estimate(plan, exact_counts(plan, vector)).symmetric(spins="aa").value[0, 2, 1, 3]
        assert 4 * element == pytest.approx(np.vdot(vector, hops[0] @ hops[1] @ vector).real, abs=1e-9)


def test_elements_that_the_cliques_do_not_determine_are_not_numbers(rng, tmp_path):
    fs.save_plan(by_cliques(2, 8), tmp_path / "plan.json")
    plan = fs.load_plan(tmp_path / "plan.json")
    vector = random_state(8, rng)
    rdms = fs.estimate(plan, exact_counts(plan, vector))
    with pytest.warns(fs.FermiscopeWarning, match="only the symmetric part"):
        whole = rdms.rdm().value
    with pytest.warns(fs.FermiscopeWarning, match="only the symmetric part"):
        assert np.isnan(rdms.to_pyscf(1).value[0, 1])
    known = ~np.isnan(whole)
    assert known[0, 5, 0, 5] and not known[0, 1, 2, 3]
    assert np.allclose(whole[known], exact_rdm(vector, 2)[known], atol=1e-9)

    with pytest.raises(fs.FermiscopeError, match="no setting reads"):
        rdms.expectation(random_hamiltonian(4, None, rng, real=False))
    with pytest.raises(fs.FermiscopeError, match="projecting needs all of it"):
        fs.save_result(rdms, tmp_path / "rdm.npz", project=True)
    fs.save_result(rdms, tmp_path / "rdm.npz")
    with np.load(tmp_path / "rdm.npz") as saved:
        assert "rdm2" not in saved
        assert np.allclose(saved["rdm2_symmetric"], exact_sum(vector, 2), atol=1e-9)
        assert np.allclose(saved["rdm2_symmetric_ab"], exact_block(vector, "ab"), atol=1e-9)


def test_error_bars_match_the_scatter(rng):
    """On a determinant in turned orbitals, where the operators within an element are far from independent."""
    plan = by_cliques(2, 6, shots=20_000)
    vector = Statevector.from_label("0+0+0+").data * 0.3 + np.eye(64)[0b011011] + np.eye(64)[0b101101]
    vector /= np.linalg.norm(vector)
    chances = circuit_chances(plan, vector)
    repeats = 150
    runs = [fs.estimate(plan, sampled_counts(plan, chances, rng)).symmetric() for _ in range(repeats)]
    values, std_errors = np.swapaxes(runs, 0, 1)
    ratios = ((values - exact_sum(vector, 2)) ** 2).mean(axis=0) / (std_errors**2).mean(axis=0)
    assert np.abs(ratios - 1).max() < 4 * np.sqrt(2 / repeats)


def test_precision_bounds_the_worst_symmetric_element(rng):
    plan = by_cliques(2, 6, precision=2e-3)
    worst = fs.estimate(plan, fs.collect(plan, random_state(6, rng), seed=0)).worst_std_error
    assert 1e-3 < worst <= 2e-3 * 1.01


def test_other_rdms_are_refused_and_compare_does_not_rank_a_part_against_the_whole():
    for order, modes in ((3, 6), (2, 5)):
        with pytest.raises(fs.FermiscopeError, match="symmetric part of a 1- or 2-RDM"):
            by_cliques(order, modes)
    comparison = fs.compare(fs.FermionRDM(2, 4), strategies=["balanced", "projective-plane"])
    assert "only the symmetric part" in comparison.skipped["projective-plane"]


@pytest.mark.parametrize("n", range(4, 15))
def test_the_bound_of_section_iv_a(n):
    pairs = list(combinations(range(n), 2))
    products = sum(not set(first) & set(second) for first, second in combinations(pairs, 2))
    pairs_in_a_clique = (plane_cliques(n) > np.arange(n)).sum(axis=1).max()
    assert fs.clique_bound(n) * pairs_in_a_clique * (pairs_in_a_clique - 1) / 2 == products
    assert fs.clique_bound(n) == ((n - 1) * (n - 3) if n % 2 == 0 else n * (n - 2))
    assert fs.clique_bound(n) <= len(plane_cliques(n))
    assert n % 2 or len(plane_cliques(n)) == (n - 1) ** 2

    found = fs.schedule(fs.FermionRDM(2, 2 * n), strategy="projective-plane")
    assert fs.clique_bound(n) < found.lower_bound == n**2 <= len(found)


@pytest.mark.parametrize("orbitals", [6, 8, 12])
def test_the_cliques_are_fewer_than_the_pairings_with_both_spin_parities(orbitals):
    """Inoue's Section IV C: about 2 n² against 10/3 n²."""
    target = fs.FermionRDM(2, 2 * orbitals, symmetries=fs.Symmetries.spin_parities(2 * orbitals))
    cliques, pairings = (len(fs.schedule(target, strategy=name)) for name in ("projective-plane", "binary-partition"))
    assert cliques <= 2 * orbitals**2 < pairings
