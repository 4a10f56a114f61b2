"""A target with its register and electrons, decoded once into each form that is wanted."""

from dataclasses import dataclass, replace
from functools import cached_property

from fermiscope.base.errors import FermiscopeError, NotApplicableError, warn
from fermiscope.operators.encodings import Encoding, EncodingName, SpinOrder
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian, checked_electrons
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.recognition import Fit, fitted_molecule, recognized_register
from fermiscope.operators.register import Layout, Register
from fermiscope.operators.spin_orbitals import to_molecular
from fermiscope.plans.spin_order import on_register, stated_spin_order
from fermiscope.plans.targets import RDM, Observable, QubitRDM, Target, qubits_of


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be measured, and what is known of the qubits and the state.

    Attributes:
        electrons: The alpha and beta electron counts, if known.
        encoding_is_known: False if the register's encoding is only the default, so that a Pauli sum need not
            stand for fermions.
        electrons_are_guessed: The counts only guide the plan. Nothing may be selected or refused because of them.
    """

    target: Target
    register: Register
    electrons: Electrons | None = None
    encoding_is_known: bool = True
    electrons_are_guessed: bool = False

    def __post_init__(self) -> None:
        if self.register.qubits != qubits_of(self.target):
            raise FermiscopeError("the plan's register and its target do not agree")
        object.__setattr__(self, "target", on_register(self.target, self.register))
        if self.electrons is not None:
            object.__setattr__(self, "electrons", checked_electrons(self.electrons, self.register.orbitals))
            if not self.register.holds(self.electrons):
                raise FermiscopeError(f"the two-qubit reduction has no states with the electrons {self.electrons}")

    @classmethod
    def of(
        cls,
        target: Target,
        *,
        electrons: Electrons | None = None,
        encoding: EncodingName | None = None,
        spin_order: SpinOrder | None = None,
        layout: Layout = "line",
    ) -> "Problem":
        """Whatever is not given is taken from the target. A Pauli sum may turn out to be a molecule."""
        if isinstance(target, PauliSum):
            Register(target.qubits, encoding or "jordan-wigner", spin_order or "blocked")  # checks the names
            if electrons is not None:
                electrons = checked_electrons(electrons, target.qubits // 2 + 1)
            recognized = recognized_register(target, encoding, spin_order, electrons)
            if recognized is not None:
                return cls(target, replace(recognized, layout=layout), electrons)
        spin_order = spin_order or stated_spin_order(target) or _own_spin_order(target, encoding)
        register = Register(qubits_of(target), encoding or "jordan-wigner", spin_order, layout)
        if electrons is not None:
            electrons = checked_electrons(electrons, register.orbitals)
        if isinstance(target, MolecularHamiltonian):
            electrons = electrons or target.electrons
            if target.electrons != electrons:
                target = replace(target, electrons=electrons)
        if isinstance(target, PauliSum) and electrons is not None and encoding is None:
            warn(
                "the Pauli sum is no real molecule in any encoding, so its electrons are counted as under "
                "jordan-wigner; give the encoding, or no electrons if the operator is tapered"
            )
        return cls(target, register, electrons, encoding_is_known=encoding is not None)

    @property
    def stated_electrons(self) -> Electrons | None:
        """The counts that the user or the input vouches for."""
        return None if self.electrons_are_guessed else self.electrons

    @property
    def misfit(self) -> float:
        """The most that a value of `molecule` can differ from the target's."""
        return 0.0 if self._fit is None else self._fit.misfit

    @cached_property
    def _fit(self) -> Fit | None:
        if isinstance(self.target, PauliSum) and self.encoding_is_known:
            return fitted_molecule(self.target, self.register)
        return None

    @property
    def is_rdm(self) -> bool:
        return isinstance(self.target, RDM)

    @property
    def is_fermionic(self) -> bool:
        if isinstance(self.target, PauliSum):
            return self.encoding_is_known
        return not isinstance(self.target, QubitRDM)

    def require_fermions(self) -> None:
        """With a qubit for each mode."""
        if self.register.parities is not None:
            raise NotApplicableError("it needs a qubit for each mode, and the operator has had the two-qubit reduction")
        if self.is_fermionic:
            return
        if self.is_rdm:
            raise NotApplicableError("it measures fermions, not qubits")
        raise NotApplicableError("it measures fermions; say how this Pauli sum encodes them, with --encoding")

    @property
    def observable(self) -> Observable:
        if isinstance(self.target, RDM):
            raise NotApplicableError("it measures one observable, not an RDM")
        return self.target

    def majorana_sum(self) -> MajoranaSum:
        """Not cached: for a large molecule it is the largest array in memory."""
        observable = self.observable
        if isinstance(observable, MolecularHamiltonian):
            return observable.to_majorana(self.register.spin_order)
        if isinstance(observable, PauliSum):
            return self.register.encoder.to_majorana(observable)
        return observable

    def pauli_sum(self) -> PauliSum:
        if isinstance(self.target, PauliSum):
            return self.target
        return self.register.encoder.to_pauli(self.majorana_sum())

    @cached_property
    def molecule(self) -> MolecularHamiltonian | None:
        """The target as integrals with the problem's electron counts, if it can be written so."""
        if isinstance(self.target, MolecularHamiltonian):
            integrals: MolecularHamiltonian | None = self.target
        elif self._fit is not None:
            integrals = self._fit.molecule
        elif self.is_rdm or not self.is_fermionic or self._changes_parity:
            return None
        else:
            integrals = to_molecular(self.majorana_sum(), self.register.spin_order)
        if integrals is None or integrals.electrons == self.electrons:
            return integrals
        return replace(integrals, electrons=self.electrons)

    @property
    def _changes_parity(self) -> bool:
        if not isinstance(self.target, PauliSum):
            return False
        return bool((self.register.encoder.factors_of(self.target).sum(axis=1) % 2).any())

    @property
    def has_real_integrals(self) -> bool:
        return self.molecule is not None and self.molecule.has_real_orbitals

    def real_molecule(self) -> MolecularHamiltonian:
        if not self.is_fermionic:
            self.require_fermions()
        if self.molecule is None or not self.molecule.has_real_orbitals:
            raise NotApplicableError("it needs molecular integrals over real orbitals")
        return self.molecule


def _own_spin_order(target: Target, encoding: EncodingName | None) -> SpinOrder:
    """An operator over numbered modes keeps them whatever this says, so it is safe to detect."""
    if isinstance(target, PauliSum) and encoding is not None:
        target = Encoding(encoding, target.qubits).to_majorana(target)
    if not isinstance(target, MajoranaSum) or to_molecular(target, "blocked"):
        return "blocked"
    return "interleaved" if to_molecular(target, "interleaved") else "blocked"
