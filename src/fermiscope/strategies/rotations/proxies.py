"""The proxy state in the form that each design works with."""

from typing import Literal, NamedTuple

import numpy as np

from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.operators.register import Register
from fermiscope.solving.allocation import LEAST_MEAN_SHOTS
from fermiscope.states.configuration_interaction import perturbed
from fermiscope.states.conversions import State, as_sectors
from fermiscope.states.coupled_cluster import coupled_cluster
from fermiscope.states.mean_field import SlaterState, hartree_fock, unrestricted_hartree_fock
from fermiscope.states.pair_amplitudes import PairAmplitudes, leading_pairs, second_order
from fermiscope.states.qubit import QubitState
from fermiscope.states.sector import SectorState
from fermiscope.states.spin_free_ci import cisd_in, mean_field_orbitals
from fermiscope.strategies.request import Request

DENSE_DETERMINANTS = 2_000_000
# Beyond these, one determinant with its doubles is no guide to the state.
_LEAST_REFERENCE_WEIGHT = 0.2
_MOST_MOVED = 0.25
# The part of the second-order amplitudes that a Hartree-Fock proxy is given.
_SMEARING = 0.5

# Even for an ideal device a design assumes some noise, so that no rare outcome gets a huge weight.
# The cruder the proxy, the more. Coupled cluster's model counts the higher excitations itself, which CISD lacks.
LEAST_NOISE = {"clustered": 5e-5, "correlated": 3e-4, "smeared": 1e-3, "determinant": 1e-2}
# In a short run it assumes enough for this many noisy shots, or the error bar would miss the rare outcomes.
_NOISY_SHOTS = 50
_MOST_NOISE_FOR_A_SHORT_RUN = 0.1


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


class PairProxy(NamedTuple):
    amplitudes: PairAmplitudes
    is_accurate: bool  # whether its amplitudes can be trusted beyond their rough size


def pair_proxy(request: Request, hamiltonian: MolecularHamiltonian, electrons: Electrons, refined: bool) -> PairProxy:
    """One determinant with its double excitations. Those of the default are coupled cluster's only if `refined`."""
    if request.named_proxy == "hf":
        # The smaller amplitudes only keep the design from leaning on the determinant's exact zeros.
        return PairProxy(second_order(hartree_fock(hamiltonian), hamiltonian).scaled(_SMEARING), is_accurate=False)
    if request.named_proxy != "default":
        state = request.proxy_state()
        if isinstance(state, SectorState | QubitState):
            own = leading_pairs(_in_sector(state, request.problem.register, electrons), _LEAST_REFERENCE_WEIGHT)
            if own is not None and own.most_moved() < _MOST_MOVED:
                return PairProxy(own, is_accurate=True)
        warn("no one determinant leads the proxy, so at this size it only predicts the error, and guides nothing")

    is_closed = electrons[0] == electrons[1]
    reference = hartree_fock(hamiltonian) if is_closed else unrestricted_hartree_fock(hamiltonian)
    rough = second_order(reference, hamiltonian)
    converged = coupled_cluster(rough, hamiltonian)
    if converged is not None and converged.most_moved() < _MOST_MOVED:
        return PairProxy(converged if refined else rough, is_accurate=True)
    # A bond is breaking. Letting the spins apart takes up the strong correlation, and leaves small amplitudes.
    # Coupled cluster would undo that, since it tries to restore the symmetry.
    if is_closed:
        rough = second_order(unrestricted_hartree_fock(hamiltonian), hamiltonian)
    return PairProxy(rough, is_accurate=False)


def assumed_noise(request: Request, quality: str, cost: float, circuits: int) -> float:
    """`cost` is a guess at the plan's, for the number of shots that a precision will take."""
    precision = request.options["precision"]
    if precision:
        shots = max(cost / precision**2, LEAST_MEAN_SHOTS * circuits)
    else:
        shots = request.shots or np.inf
    for_a_short_run = min(_MOST_NOISE_FOR_A_SHORT_RUN, _NOISY_SHOTS / shots)
    return max(request.expected_noise, LEAST_NOISE[quality], for_a_short_run)


def _in_sector(state: State, register: Register, electrons: Electrons) -> SectorState:
    chance, likeliest = as_sectors(state, register)[0]
    if likeliest.electrons != electrons or chance < 0.5:
        raise FermiscopeError(
            f"the proxy state does not have {electrons[0]} alpha and {electrons[1]} beta electrons; "
            "check its encoding and spin order"
        )
    return likeliest
