"""The density matrix of a small active space, from which NEVPT2 takes its RDMs up to the fourth.

Each spin gets enough random orbital rotations to fix any density matrix over its strings, and there is a circuit for
every pair of an alpha and a beta rotation. The outcomes' chances are then (A_α ⊗ A_β) ρ, so the fit is one small
inverse for each spin. It is linear and unbiased for any state, pure or mixed. The guide only makes it efficient.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fermiscope.base.arrays import Array, owners
from fermiscope.base.errors import FermiscopeError
from fermiscope.estimation.corrected import corrected
from fermiscope.estimation.measurements import EstimateOptions, Measurements, prepare
from fermiscope.estimation.moments import CircuitMoments, outcome_chances
from fermiscope.mitigation.known_values import determinant_state
from fermiscope.plans.counts import Batch, Counts
from fermiscope.plans.design import HELD_VALUES, Repeat
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.mitigation import combination
from fermiscope.plans.plan import Plan
from fermiscope.plans.weights import Weights
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.solving.allocation import allocate
from fermiscope.states.sector import SectorState, occupations
from fermiscope.strategies.rotations.turning import turned

# Six orbitals take up to 4,096 circuits, and a fit of some seconds. Seven would take ten times as long.
MOST_ORBITALS = 6
# A spin with d strings needs d + 1 rotations. Half this factor has several times the variance; more gain little.
_SPARE = 3
# In radians. Rotations this near the natural orbitals leave most outcomes rare, and so their frequencies precise.
_ANGLE = 0.35
# The natural orbitals themselves get this share of a spin's shots: NEVPT2 divides by occupations near 0 and 2.
_UNTURNED = 0.2
# The fit's weights mix the guide's chances with this much of the even ones, in case the state is another.
_EVEN_SHARE = 0.03
# With fewer shots of a circuit, drawing them again understates their scatter.
_LEAST_SHOTS = 20


@dataclass(frozen=True, eq=False)
class Tomography:
    """The circuits, and how to read them.

    Attributes:
        inverses: For each spin, (strings², rotations × strings): from the outcomes' chances to its density matrix.
    """

    plan: Plan
    inverses: tuple[Array, Array]

    @classmethod
    def of(cls, like: Plan, guide: SectorState, shots: int, rng: np.random.Generator) -> "Tomography":
        """With the register, device and mitigation of another plan. `shots` include those of every circuit."""
        from pyscf.fci.direct_spin1 import make_rdm1

        n = guide.orbitals
        if n > MOST_ORBITALS:
            raise FermiscopeError(f"PySCFSolver supports NEVPT2 for at most {MOST_ORBITALS} active orbitals, not {n}")
        _, natural = np.linalg.eigh(make_rdm1(guide.amplitudes, n, guide.electrons))
        alpha, beta = (_rotations(natural, strings, rng) for strings in guide.amplitudes.shape)
        settings = OrbitalRotations(np.array(list(product(alpha, beta))))

        shares = np.outer(_shares(len(alpha)), _shares(len(beta))).ravel()
        plan = _plan(like, settings, shares, shots)
        of_alpha = _inverse(alpha, guide.electrons[0], guide.amplitudes)
        of_beta = _inverse(beta, guide.electrons[1], guide.amplitudes.T)
        return cls(plan, (of_alpha, of_beta))

    def density(self, counts: Counts, rng: np.random.Generator | None = None) -> Array:
        """(determinants, determinants): the real part, for the part of the state with the plan's electron counts.

        With `rng` the shots are first drawn again from their own frequencies, which adds one more draw of the noise.
        """
        options = EstimateOptions(mitigate=True, correct_readout=self.plan.calibration_shots > 0, trusts_counts=True)
        measured = prepare(self.plan, counts if rng is None else _drawn_again(self.plan, counts, rng), options)
        frequencies = corrected(measured, self._frequencies, self._ideal_frequencies).total.means
        a, b = frequencies.shape[1:]
        of_alpha, of_beta = self.inverses
        by_spin = frequencies.reshape(of_alpha.shape[1] // a, -1, a, b).swapaxes(1, 2).reshape(of_alpha.shape[1], -1)
        density = (of_alpha @ by_spin @ of_beta.T).real
        return np.asarray(density.reshape(a, a, b, b).swapaxes(1, 2).reshape(a * b, a * b))

    def _frequencies(self, measured: Measurements) -> CircuitMoments:
        """The (circuits, alpha strings, beta strings) chances of one preparation. Their errors are not needed."""
        n = self.plan.register.orbitals
        alpha, beta = (occupations(n, count).astype(int) @ 2 ** np.arange(n) for count in self.plan.electrons or ())
        chances = outcome_chances(measured, np.add.outer(alpha, beta << n).ravel())
        return CircuitMoments(chances.reshape(-1, len(alpha), len(beta)), np.zeros(0), np.zeros(0))

    def _ideal_frequencies(self, ones: tuple[int, ...]) -> Array:
        state = determinant_state(ones, self.plan.register).to_sector()
        return np.abs([state.rotated(orbitals) for orbitals in self.plan.settings.arrays()["orbitals"]]) ** 2


def _plan(like: Plan, settings: OrbitalRotations, shares: Array, shots: int) -> Plan:
    """Every setting after each preparation of the other plan, with shots in proportion to what that counts for."""
    count = len(settings)
    preparations = like.design.preparations
    reserved = HELD_VALUES * like.calibration_shots
    least = reserved + _LEAST_SHOTS * count * len(preparations)
    if shots < least:
        circuits = count * len(preparations)
        raise FermiscopeError(f"NEVPT2 takes {circuits:,} circuits here: nevpt2_shots must reach {least:,}")

    factors = combination(like.mitigation.corrections if like.mitigation else ())
    all_shares = np.concatenate([abs(factors[preparation]) * shares for preparation in preparations])
    own, *others = np.split(allocate(all_shares, shots, _LEAST_SHOTS, reserved), len(preparations))
    repeats = tuple(Repeat(each, np.arange(count), taken) for each, taken in zip(preparations[1:], others, strict=True))
    no_observable = Weights.from_quadratic_forms(np.zeros((count, settings.width, settings.width)), 0.0)
    return Plan(
        problem=like.problem,
        design=replace(like.design, settings=settings, setting_shots=own, repeats=repeats),
        estimators=(FixedWeights(no_observable),),
        strategy="tomography",
        device=like.device,
        # The frequencies select the shots themselves, and no allowance is made here.
        mitigation=like.mitigation
        and replace(like.mitigation, post_select=False, tuning=None, kept=np.ones(count), damping=np.zeros(count)),
    )


def _rotations(natural: Array, strings: int, rng: np.random.Generator) -> Array:
    """(rotations, n, n), for a spin with so many strings. The first is `natural` itself."""
    n = len(natural)
    count = 1 + _SPARE * (strings + 1) if strings > 1 else 1
    angles = _ANGLE * rng.normal(size=(count, n * (n - 1))).view(complex)
    angles[0] = 0
    return turned(np.broadcast_to(natural, (count, n, n)), angles)


def _shares(rotations: int) -> Array:
    shares = np.full(rotations, (1 - _UNTURNED) / rotations)
    shares[0] += _UNTURNED
    return shares


def _inverse(rotations: Array, electrons: int, amplitudes: Array) -> Array:
    """Weighted least squares for one spin, whose strings are the rows of the guide's `amplitudes`."""
    strings = len(amplitudes)
    filled = np.nonzero(occupations(rotations.shape[1], electrons))[1].reshape(strings, electrons)
    # The overlap of a rotated string with an old one is a minor of the rotation.
    minors = np.linalg.det(rotations[:, filled[None, :, :, None], filled[:, None, None, :]])
    overlaps = minors.conj().reshape(-1, strings)
    to_chances = (overlaps[:, :, None] * overlaps[:, None].conj()).reshape(len(overlaps), -1)
    on_the_guide = (np.abs(overlaps @ amplitudes) ** 2).sum(axis=1)
    shares = np.repeat(_shares(len(rotations)), strings)
    weighted = to_chances.conj().T * shares / (on_the_guide + _EVEN_SHARE / strings)
    return np.linalg.solve(weighted @ to_chances, weighted)


def _drawn_again(plan: Plan, counts: Counts, rng: np.random.Generator) -> Counts:
    """As many shots of each circuit, drawn from its measured frequencies."""
    shots = counts.by_circuit(plan)
    by_circuit = np.split(shots.tallies, shots.starts[1:-1])
    drawn = shots.retallied(
        np.concatenate([rng.multinomial(own.sum(), own / own.sum()) for own in by_circuit if len(own)])
    )
    return replace(counts, batches=(Batch("", owners(drawn.starts), drawn.outcomes, drawn.tallies),))
