"""What a strategy is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, NotApplicableError
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.pauli import PauliSum
from fermiscope.plans.design import Compilation, Repeat
from fermiscope.plans.device import Device
from fermiscope.plans.estimators import CountsEstimator, FixedWeights
from fermiscope.plans.mitigation import Mitigation
from fermiscope.plans.problem import Problem
from fermiscope.plans.targets import MolecularRDM, Observables
from fermiscope.plans.weights import Weights
from fermiscope.settings.base import Settings
from fermiscope.states.configuration_interaction import cisd
from fermiscope.states.conversions import State, as_qubits, as_sectors
from fermiscope.states.electron_counts import likeliest_electrons
from fermiscope.states.gaussian import GaussianState
from fermiscope.states.mean_field import SlaterState, hartree_fock
from fermiscope.states.pauli_proxy import default_proxy, excitation_proxy
from fermiscope.states.qubit import INDEX_QUBITS, QubitState
from fermiscope.states.sector import determinants
from fermiscope.states.variances import noise_moments, state_moments
from fermiscope.strategies.options import PlanOptions

Sum = TypeVar("Sum", MajoranaSum, PauliSum)

# The share of the fully mixed state's variance that allocation assumes, since the proxy is not the state.
_MIXED_SHARE_FOR_A_CORRELATED_STATE = 0.001
_MIXED_SHARE_FOR_A_DETERMINANT = 0.02
# A proxy has electron counts of its own if it has them with more than this chance.
_LEAST_CHANCE_OF_A_SECTOR = 0.9
# Up to these sizes, CISD and predicting variances on it take seconds. The work is amplitudes times weights.
_CISD_DETERMINANTS = 100_000
_PROXY_WORK = 2e9
# Settling shares and weights predicts the variances once a round, so large plans go without.
_SETTLING_ROUNDS = 4
_MOST_WEIGHTS_TO_SETTLE = 100_000
_MOST_SETTINGS_TO_SETTLE = 1500


DEFAULT_SHOTS = 100_000
# The share of noisy shots that is expected of a preparation whose noise is worth mitigating, if the user names none.
# This gives the variance of 50 gates at 0.2% each, after post-selection.
_NOISE_OF_A_PREPARATION = 0.04


@dataclass(frozen=True, eq=False)
class Draft:
    """A plan for one target, without its shots. The drafts of several targets share their circuits and shares.

    Attributes:
        shares: (circuits,) what the shots should be proportional to, if the strategy knows better than the proxy.
        variances: (circuits,) the variance of one shot of each, likewise.
        bias_bound: As in `Plan`.
        means: (settings,) each one's mean on the proxy, if the strategy knows them.
        kept: If the weights cancel the noise of the gates, (settings,): the share of shots that should pass
            post-selection. The variances then include that noise.
        repeats: The circuits after the settings' own.
        calibration_variance: What the readout's calibration would add, with one shot of each of its circuits.
        merges: As in `Design`, and likewise `compilation`.
    """

    settings: Settings
    estimator: CountsEstimator
    shares: Array | None = None
    variances: Array | None = None
    bias_bound: float = 0.0
    means: Array | None = None
    kept: Array | None = None
    repeats: tuple[Repeat, ...] = ()
    mitigation: Mitigation | None = None
    calibration_variance: float = 0.0
    merges: bool = False
    compilation: Compilation | None = None


class OutdoneError(FermiscopeError):
    """A trial has shown that a strategy will not beat the request's `rival`, so its slow search was not run."""


@dataclass(frozen=True, eq=False)
class Request:
    """A problem with the checked options of `plan`.

    Attributes:
        given_proxy: The state that the user named as the proxy.
        device: The line of the register's qubits, if the plan is for one.
        observables: If the user gave a list or a mapping. The `problem` is then their Hamiltonian's, which gives the
            proxy, and the `precision` is the finest of those wanted.
        molecular_rdm: If that is the target. The `problem` is then its Hamiltonian's.
        ansatz: The user's circuit as a checked `Ansatz`, if the plan is told it.
        given: The options that the user named, as opposed to those that have their defaults.
        rival: Gives the shots and the total error of another strategy's plan, which this one has to beat.
    """

    problem: Problem
    options: PlanOptions
    rng: np.random.Generator
    given_proxy: State | None = None
    device: Device | None = None
    observables: Observables | None = None
    molecular_rdm: MolecularRDM | None = None
    ansatz: Any = None
    given: frozenset[str] = frozenset()
    rival: Callable[[], tuple[int, float] | None] | None = None

    def __post_init__(self) -> None:
        problem = self.problem
        if isinstance(problem.target, PauliSum) and problem.electrons is None and problem.has_real_integrals:
            object.__setattr__(self, "problem", self._with_guessed_electrons())

    def _with_guessed_electrons(self) -> Problem:
        """Those of the user's proxy, else those of the mean field."""
        problem = self.problem
        if self.given_proxy is None:
            electrons = likeliest_electrons(problem.real_molecule(), problem.register)
            return replace(problem, electrons=electrons, electrons_are_guessed=True)
        if not isinstance(self.given_proxy, GaussianState):
            chance, likeliest = as_sectors(self.given_proxy, problem.register)[0]
            if chance > _LEAST_CHANCE_OF_A_SECTOR:
                return replace(problem, electrons=likeliest.electrons, electrons_are_guessed=True)
        # Orbital rotations gain from fixed counts, and this state has none.
        if self.options["encoding"] is None and self.options["strategy"] is None:
            return Problem(problem.target, problem.register, encoding_is_known=False)
        return problem

    @cached_property
    def problems(self) -> list[Problem]:
        """Of each of the R targets, on the Hamiltonian's register and with its electrons."""
        own = self.problem
        if self.observables is None:
            return [own]
        return [own if each is own.target else replace(own, target=each) for each in self.observables.operators]

    @property
    def scales(self) -> Array:
        """(R,): factors that would give every target the finest precision."""
        return np.ones(1) if self.observables is None else self.observables.scales

    @property
    def shots(self) -> int | None:
        shots = self.options["shots"]
        return None if shots is None else int(shots)

    @property
    def mitigates_preparation(self) -> bool:
        return self.options["extrapolate"] or self.options["reference"] is not False

    @property
    def expected_noise(self) -> float:
        """The share of shots that come from the even mixture."""
        return self.options["noise"] or _NOISE_OF_A_PREPARATION * self.mitigates_preparation

    @property
    def named_proxy(self) -> str | None:
        """One of "default", "cisd" and "hf", or None if the user gave a state."""
        return None if self.given_proxy is not None else str(self.options["proxy"] or "default")

    def majoranas(self) -> tuple[MajoranaSum, float]:
        """The terms above the cutoff, and the bound on the bias from leaving out the rest."""
        self.problem.require_fermions()
        return self._trimmed(self.problem.majorana_sum())

    def paulis(self) -> tuple[PauliSum, float]:
        """Likewise, on the qubits."""
        return self._trimmed(self.problem.pauli_sum())

    def _trimmed(self, terms: Sum) -> tuple[Sum, float]:
        small = np.abs(terms.coefficients) < self.options["cutoff"]
        if small.all():
            raise _nothing_to_measure(terms.constant)
        if not small.any():
            return terms, 0.0
        return terms.take(~small), float(np.abs(terms.coefficients[small]).sum())

    def reference(self) -> SlaterState | None:
        """The Hartree-Fock state, if the problem has one."""
        molecule = self.problem.molecule
        if molecule is None or molecule.electrons is None:
            return None
        return hartree_fock(molecule)

    def proxy_state(self, cisd_limit: int = _CISD_DETERMINANTS) -> State | None:
        """The user's state; or CISD if the sector has at most `cisd_limit` determinants; or Hartree-Fock."""
        if self.given_proxy is not None:
            return self.given_proxy
        target = self.problem.target
        if isinstance(target, PauliSum) and self.problem.molecule is None and self.named_proxy != "hf":
            return excitation_proxy(target) if self.named_proxy == "cisd" else default_proxy(target)
        if self.named_proxy == "cisd":
            return cisd(self.problem.real_molecule())
        reference = self.reference()
        if reference is None or self.named_proxy == "hf":
            return reference
        is_small = determinants(reference.orbitals, reference.electrons) <= cisd_limit and reference.orbitals < 32
        if is_small and self.problem.has_real_integrals:
            return cisd(self.problem.real_molecule())
        return reference

    def qubit_proxy(self) -> QubitState | None:
        """The proxy as amplitudes of the qubits, if they can be listed."""
        proxy = self.proxy_state()
        register = self.problem.register
        if proxy is None or isinstance(proxy, GaussianState) or register.modes > INDEX_QUBITS:
            return None
        if isinstance(proxy, SlaterState) and proxy.occupied() is None:
            is_affordable = determinants(proxy.orbitals, proxy.electrons) <= _CISD_DETERMINANTS
            return as_qubits(proxy, register) if is_affordable else None
        return as_qubits(proxy, register)

    def predict(self, settings: Settings, weights: Weights) -> tuple[Array, Array]:
        """Each setting's variance on the proxy under the expected noise, and its share of the shots."""
        register = self.problem.register
        proxy = self.proxy_state()
        work = np.count_nonzero(getattr(proxy, "amplitudes", 1)) * len(weights.masks)
        if self.named_proxy == "default" and work > _PROXY_WORK:
            proxy = self.reference()

        fully_mixed = weights.squared_norms()
        moments = state_moments(settings, weights, register, proxy)
        if moments is None:
            return fully_mixed, np.sqrt(fully_mixed)
        variances = moments.variances
        if self.expected_noise:
            noisy = noise_moments(settings, weights, register, self.problem.electrons)
            variances = moments.mixed_with(noisy, self.expected_noise)
        return variances, np.sqrt(variances + mixed_share_for(proxy) * fully_mixed)

    def settled(self, settings: Settings, split: Callable[[Array], Weights], bias_bound: float) -> Draft:
        """For terms that several settings read. `split(shares)` divides each term in proportion to the
        shares, which in turn follow the variances; a few rounds settle the two. Idle settings go."""
        weights = split(np.ones(len(settings)))
        if len(weights.masks) < _MOST_WEIGHTS_TO_SETTLE and len(settings) < _MOST_SETTINGS_TO_SETTLE:
            for _ in range(_SETTLING_ROUNDS):
                _, shares = self.predict(settings, weights)
                weights = split(shares + 1e-9 * shares.max())
        used = np.diff(weights.starts) > 0
        if not used.any():
            raise _nothing_to_measure(weights.constant)
        kept = replace(weights, starts=weights.starts[np.r_[True, used]])
        return Draft(settings.take(used), FixedWeights(kept), bias_bound=bias_bound)


def mixed_share_for(proxy: State | None) -> float:
    """The share of the fully mixed state's variance to add to the proxy's, since the proxy is not the state."""
    is_basis_state = isinstance(proxy, QubitState) and len(proxy.indices) == 1
    if is_basis_state or isinstance(proxy, SlaterState):
        return _MIXED_SHARE_FOR_A_DETERMINANT
    return _MIXED_SHARE_FOR_A_CORRELATED_STATE


def _nothing_to_measure(constant: float) -> NotApplicableError:
    return NotApplicableError(f"there is nothing to measure: the observable is the constant {constant}")
