"""The proxy state in the form that each design works with."""

from typing import Literal

import numpy as np

from fermiscope.base.errors import FermiscopeError
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.operators.register import Register
from fermiscope.states.configuration_interaction import perturbed
from fermiscope.states.conversions import State, as_sectors
from fermiscope.states.mean_field import SlaterState, hartree_fock
from fermiscope.states.pair_amplitudes import PairAmplitudes, leading_pairs, second_order
from fermiscope.states.qubit import QubitState
from fermiscope.states.sector import SectorState
from fermiscope.states.spin_free_ci import cisd_in, mean_field_orbitals
from fermiscope.strategies.request import Request

DENSE_DETERMINANTS = 2_000_000
# Beyond these, one determinant with its doubles is no guide to the state.
_LEAST_REFERENCE_WEIGHT = 0.2
_MOST_MOVED = 0.4


def dense_proxy(
    request: Request, hamiltonian: MolecularHamiltonian, electrons: Electrons
) -> tuple[SectorState, Literal["determinant", "correlated"]]:
    """A CI vector, and how good a guess it is."""
    if not hamiltonian.has_real_orbitals and hamiltonian.is_restricted and request.named_proxy in ("default", "cisd"):
        return cisd_in(hamiltonian, mean_field_orbitals(hamiltonian), corrected=True), "correlated"
    state = request.proxy_state(DENSE_DETERMINANTS)
    assert state is not None
    sector = _in_sector(state, request.problem.register, electrons)
    if isinstance(state, SlaterState):
        return sector, "determinant"
    if request.given_proxy is not None:
        return sector, "correlated"
    # A design tuned to CISD alone would exploit its missing triples and quadruples. Real rotations
    # never mix real and imaginary parts, so this is the even mixture of CISD and its first correction.
    mixture = (sector.amplitudes + 1j * perturbed(sector, hamiltonian).amplitudes) / np.sqrt(2)
    return SectorState(mixture, sector.orbitals, electrons), "correlated"


def pair_proxy(request: Request, hamiltonian: MolecularHamiltonian, electrons: Electrons) -> PairAmplitudes | None:
    """One determinant with its double excitations, or None if the proxy is not of that kind."""
    if request.named_proxy == "default":
        proxy: PairAmplitudes | None = second_order(hartree_fock(hamiltonian), hamiltonian)
    else:
        state = request.proxy_state()
        if not isinstance(state, SectorState | QubitState):
            return None
        proxy = leading_pairs(_in_sector(state, request.problem.register, electrons), _LEAST_REFERENCE_WEIGHT)
    if proxy is not None and np.linalg.eigvalsh(proxy.moved()).max() < _MOST_MOVED:
        return proxy
    return None


def _in_sector(state: State, register: Register, electrons: Electrons) -> SectorState:
    chance, likeliest = as_sectors(state, register)[0]
    if likeliest.electrons != electrons or chance < 0.5:
        raise FermiscopeError(
            f"the proxy state does not have {electrons[0]} alpha and {electrons[1]} beta electrons; "
            "check its encoding and spin order"
        )
    return likeliest
