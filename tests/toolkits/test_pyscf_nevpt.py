"""The density matrix that NEVPT2 measures, and the higher RDMs made of it."""

import numpy as np
import pytest
from oracles import circuit_chances, counts_from, encoded, random_hamiltonian
from pyscf.fci import rdm
from pyscf.mrpt import nevpt2

import fermiscope as fs
from fermiscope.states.configuration_interaction import cisd
from fermiscope.states.sector import sector_basis
from fermiscope.toolkits.pyscf.nevpt import HigherRDMs
from fermiscope.toolkits.pyscf.tomography import Tomography


def tomography_of(electrons, rng, shots=10**6, calibration_shots=0, **options):
    hamiltonian = random_hamiltonian(3, electrons, rng)
    like = fs.plan(hamiltonian, strategy="basis-rotation", shots=10**13, calibration_shots=calibration_shots, **options)
    return Tomography.of(like, cisd(hamiltonian), shots, rng)


@pytest.mark.parametrize(("electrons", "misread"), [((2, 1), 0.0), ((2, 0), 0.03)])
def test_it_is_that_of_a_complex_state_in_the_sector(electrons, misread, rng):
    tomography = tomography_of(electrons, rng, calibration_shots=1000 * bool(misread), encoding="parity")
    places, signs = sector_basis(3, electrons, "blocked")
    amplitudes = rng.normal(size=2 * places.size).view(complex)
    amplitudes /= np.linalg.norm(amplitudes)
    vector = np.zeros(64, complex)
    vector[places.ravel()] = np.sqrt(0.9) * signs.ravel() * amplitudes
    vector[0] = np.sqrt(0.1)

    chances = np.array(circuit_chances(tomography.plan, encoded(vector, "parity")))
    if misread:
        chances = np.vstack([chances, np.eye(64)[[0, 63]]])
        is_set = np.arange(64) >> 1 & 1
        chances = chances * (1 - misread * is_set) + misread * (chances * is_set)[:, np.arange(64) ^ 2]
    counts = counts_from(tomography.plan, np.rint(1e11 * chances).astype(np.int64))
    assert tomography.density(counts) == pytest.approx(np.outer(amplitudes, amplitudes.conj()).real, abs=1e-8)


def test_shots_that_are_drawn_again_scatter_as_repeated_runs_do(rng):
    tomography = tomography_of((1, 3), rng, shots=10**4)
    runs = [fs.collect(tomography.plan, seed=seed) for seed in range(100)]
    repeated = np.var([tomography.density(counts) for counts in runs], axis=0).sum()
    redrawn = np.var([tomography.density(runs[0], rng) for _ in runs], axis=0).sum()
    assert np.log(redrawn / repeated) == pytest.approx(0, abs=3 * np.sqrt(2 / len(runs)))


def test_too_few_shots_for_the_circuits_are_refused(rng):
    with pytest.raises(fs.FermiscopeError, match="169 circuits here: nevpt2_shots must reach 3,380"):
        tomography_of((2, 1), rng, shots=3000)


@pytest.mark.parametrize("electrons", [(3, 2), (2, 0)])
def test_the_higher_rdms_are_those_of_pyscf(electrons, rng):
    hamiltonian = random_hamiltonian(4, electrons, rng)
    ci = rng.normal(size=sector_basis(4, electrons, "blocked")[0].shape)
    ci /= np.linalg.norm(ci)
    ours = HigherRDMs(hamiltonian, np.outer(ci, ci))
    expected = rdm.make_dm123("FCI3pdm_kern_sf", ci, ci, 4, electrons)
    for found, wanted in zip(ours.products, expected, strict=True):
        assert found == pytest.approx(wanted, abs=1e-10)
    integrals = (hamiltonian.one_body, np.ascontiguousarray(hamiltonian.two_body).transpose(0, 2, 1, 3))
    for name, make in (("A16", nevpt2.make_a16), ("A22", nevpt2.make_a22)):
        wanted = make(*integrals, {"2": expected[1], "3": expected[2]}, ci, 4, electrons)
        assert ours.intermediate(name) == pytest.approx(wanted, abs=1e-9)
