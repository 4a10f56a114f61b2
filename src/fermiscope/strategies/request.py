"""What a strategy is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import NotApplicableError
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.spin_orbitals import to_molecular
from fermiscope.plans.settings import Settings
from fermiscope.plans.targets import RDM, Observable, QubitRDM, Register, Target
from fermiscope.plans.weights import Weights
from fermiscope.states.configuration_interaction import cisd
from fermiscope.states.conversions import State, as_majorana_sum, as_pauli_sum
from fermiscope.states.mean_field import SlaterState, hartree_fock
from fermiscope.states.sector import determinants
from fermiscope.states.variances import noise_moments, state_moments

Sum = TypeVar("Sum", MajoranaSum, PauliSum)

# The share of the fully mixed state's variance that allocation assumes, since the proxy is not the state.
_DOUBT = {"correlated": 0.001, "determinant": 0.02}
_CISD_DETERMINANTS = 100_000
_PROXY_WORK = 2e9


@dataclass(frozen=True, eq=False)
class Draft:
    """A plan without its shots.

    Attributes:
        weights: None for an RDM.
        shares: What the shots should be proportional to, if the strategy knows better than the proxy.
        variances: The variance of one shot of each setting, likewise.
        strata: For independent random draws, the ensemble of each.
        tails: As in `Plan`.
    """

    settings: Settings
    weights: Weights | None = None
    shares: Array | None = None
    variances: Array | None = None
    strata: Array | None = None
    needs_sector: bool = False
    bias_bound: float = 0.0
    tails: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """A target with the options of `plan`, and the target in each form that a strategy may want."""

    target: Target
    register: Register
    rng: np.random.Generator
    encoding_is_known: bool = True
    electrons: Electrons | None = None
    shots: int | None = None
    precision: float | None = None
    proxy: State | str | None = None
    noise: float = 0.0
    effort: float = 1.0
    cutoff: float = 1e-12
    circuits: int | None = None
    cover: int | None = None
    group_size: int | None = None
    coefficients: str | None = None

    @property
    def observable(self) -> Observable:
        if isinstance(self.target, RDM):
            raise NotApplicableError("it measures one observable, not an RDM")
        return self.target

    @property
    def is_fermionic(self) -> bool:
        return not isinstance(self.target, QubitRDM) and (
            self.encoding_is_known or not isinstance(self.target, PauliSum)
        )

    def require_fermions(self) -> None:
        if isinstance(self.target, QubitRDM):
            raise NotApplicableError("it measures fermions, not qubits")
        if not self.is_fermionic:
            raise NotApplicableError("it measures fermions; say how this Pauli sum encodes them, with --encoding")

    def majoranas(self) -> tuple[MajoranaSum, float]:
        """The terms above the cutoff, and the bound on the bias from leaving out the rest."""
        self.require_fermions()
        return self._trimmed(as_majorana_sum(self.observable, self.register))

    def paulis(self) -> tuple[PauliSum, float]:
        return self._trimmed(as_pauli_sum(self.observable, self.register))

    def _trimmed(self, terms: Sum) -> tuple[Sum, float]:
        small = np.abs(terms.coefficients) < self.cutoff
        if small.all():
            raise NotApplicableError(f"there is nothing to measure: the observable is the constant {terms.constant}")
        return terms.take(~small) if small.any() else terms, float(np.abs(terms.coefficients[small]).sum())

    @cached_property
    def molecule(self) -> MolecularHamiltonian | None:
        """The target as integrals, if it can be written so."""
        target = self.target
        if isinstance(target, MolecularHamiltonian):
            return target
        if isinstance(target, RDM) or not self.is_fermionic:
            return None
        found = to_molecular(as_majorana_sum(target, self.register), self.register.spin_order)
        return found and replace(found, electrons=self.electrons)

    def real_molecule(self) -> MolecularHamiltonian:
        self.require_fermions()
        if self.molecule is None or not self.molecule.has_real_orbitals:
            raise NotApplicableError("it needs molecular integrals over real orbitals")
        return self.molecule

    def reference(self) -> SlaterState | None:
        return None if self.molecule is None or self.electrons is None else hartree_fock(self.molecule)

    def proxy_state(self, cisd_limit: int = _CISD_DETERMINANTS) -> State | None:
        """The user's state; or CISD if the sector has at most `cisd_limit` determinants; or Hartree-Fock."""
        if not (self.proxy is None or isinstance(self.proxy, str)):
            return self.proxy
        if self.proxy == "cisd":
            return cisd(self.real_molecule())
        reference = self.reference()
        if reference is None or self.molecule is None or self.proxy == "hf":
            return reference
        fits = determinants(reference.orbitals, reference.electrons) <= cisd_limit and reference.orbitals < 32
        return cisd(self.molecule) if fits and self.molecule.has_real_orbitals else reference

    def predict(self, settings: Settings, weights: Weights) -> tuple[Array, Array]:
        """Each setting's variance on the proxy under the expected noise, and its share of the shots."""
        proxy = self.proxy_state()
        if self.proxy is None and np.count_nonzero(getattr(proxy, "amplitudes", 1)) * len(weights.masks) > _PROXY_WORK:
            proxy = self.reference()
        mixed, moments = weights.squared_norms(), state_moments(settings, weights, self.register, proxy)
        if moments is None:
            return mixed, np.sqrt(mixed)
        variances = moments.variances
        if self.noise:
            variances = moments.mixed_with(noise_moments(settings, weights, self.register, self.electrons), self.noise)
        doubt = _DOUBT["determinant" if isinstance(proxy, SlaterState) else "correlated"]
        return variances, np.sqrt(variances + doubt * mixed)

    def settled(self, settings: Settings, split: Callable[[Array], Weights], bias_bound: float) -> Draft:
        """For terms that several settings read. `split(shares)` divides each term in proportion to the
        shares, which in turn follow the variances; a few rounds settle the two. Idle settings go."""
        weights = split(np.ones(len(settings)))
        for _ in range(4 if len(weights.masks) < 100_000 and len(settings) < 1500 else 0):
            shares = self.predict(settings, weights)[1]
            weights = split(shares + 1e-9 * shares.max())
        used = np.diff(weights.starts) > 0
        if not used.any():
            raise NotApplicableError(f"there is nothing to measure: the observable is the constant {weights.constant}")
        kept = replace(weights, starts=weights.starts[np.r_[True, used]])
        return Draft(settings.take(used), kept, bias_bound=bias_bound)
