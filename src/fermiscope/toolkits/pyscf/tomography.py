"""The density matrix of a small active space, from which NEVPT2 takes its RDMs up to the fourth.

Each spin gets enough random orbital rotations to fix any density matrix over its strings, and there is a circuit for
every pair of an alpha and a beta rotation. The outcomes' chances are then (A_α ⊗ A_β) ρ, so the fit is one small
inverse for each spin. It is linear and unbiased for any state, pure or mixed. The guide only makes it efficient.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.mitigation.readout import Readout
from fermiscope.plans.counts import Counts, Shots
from fermiscope.plans.design import Design
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.extras import CALIBRATIONS
from fermiscope.plans.plan import Plan
from fermiscope.plans.problem import Problem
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
_DOUBT = 0.03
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
    def of(
        cls, problem: Problem, guide: SectorState, shots: int, calibration_shots: int, rng: np.random.Generator
    ) -> "Tomography":
        """`shots` include the calibration circuits'."""
        from pyscf.fci.direct_spin1 import make_rdm1

        n = guide.orbitals
        if n > MOST_ORBITALS:
            raise FermiscopeError(f"PySCFSolver supports NEVPT2 for at most {MOST_ORBITALS} active orbitals, not {n}")
        _, natural = np.linalg.eigh(make_rdm1(guide.amplitudes, n, guide.electrons))
        alpha, beta = (_rotations(natural, strings, rng) for strings in guide.amplitudes.shape)
        settings = OrbitalRotations(np.array(list(product(alpha, beta))))

        reserved = len(CALIBRATIONS) * calibration_shots
        least = reserved + _LEAST_SHOTS * len(settings)
        if shots < least:
            raise FermiscopeError(f"NEVPT2 takes {len(settings):,} circuits here: nevpt2_shots must reach {least:,}")
        shares = np.outer(_shares(len(alpha)), _shares(len(beta))).ravel()
        setting_shots = allocate(shares, shots, _LEAST_SHOTS, reserved)
        no_observable = Weights.from_quadratic_forms(np.zeros((len(settings), 2 * n, 2 * n)), 0.0)
        plan: Plan = Plan(
            problem=problem,
            design=Design(problem.register, settings, setting_shots, calibration_shots),
            estimators=(FixedWeights(no_observable),),
            strategy="tomography",
        )
        of_alpha = _inverse(alpha, guide.electrons[0], guide.amplitudes)
        of_beta = _inverse(beta, guide.electrons[1], guide.amplitudes.T)
        return cls(plan, (of_alpha, of_beta))

    def density(self, counts: Counts, rng: np.random.Generator | None = None) -> Array:
        """(determinants, determinants): the real part, for the part of the state with the plan's electron counts.

        With `rng` the shots are first drawn again from their own frequencies, which adds one more draw of the noise.
        """
        shots = counts.by_circuit(self.plan)
        if rng is not None:
            shots = _drawn_again(shots, rng)
        frequencies = self._frequencies(shots)
        a, b = frequencies.shape[1:]
        of_alpha, of_beta = self.inverses
        by_spin = frequencies.reshape(of_alpha.shape[1] // a, -1, a, b).swapaxes(1, 2).reshape(of_alpha.shape[1], -1)
        density = (of_alpha @ by_spin @ of_beta.T).real
        return np.asarray(density.reshape(a, a, b, b).swapaxes(1, 2).reshape(a * b, a * b))

    def _frequencies(self, shots: Shots) -> Array:
        """(circuits, alpha strings, beta strings), post-selected, and corrected for the readout if it is calibrated."""
        design = self.plan.design
        n = self.plan.register.orbitals
        assert self.plan.electrons is not None
        signs = np.tile([1.0, -1.0], (design.width, 1))
        if design.calibration_shots:
            signs = Readout.from_calibration(shots.part(design.calibrations), design.width).signs
        alpha, beta = map(_votes, np.split(signs, 2), self.plan.electrons)

        frequencies = []
        for s in range(len(design.settings)):
            outcomes, times = shots.of(s)
            beta_read, alpha_read = np.divmod(outcomes[:, 0], 2**n)
            table = (alpha[alpha_read].T * times) @ beta[beta_read]
            if not table.sum() > 0:
                raise FermiscopeError("post-selection leaves no shot of one of NEVPT2's circuits; raise nevpt2_shots")
            frequencies.append(table / table.sum())
        return np.array(frequencies)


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
    weighted = to_chances.conj().T * shares / (on_the_guide + _DOUBT / strings)
    return np.linalg.solve(weighted @ to_chances, weighted)


def _votes(signs: Array, electrons: int) -> Array:
    """(2ⁿ, strings): what each reading of one spin's bits counts for each string. `signs` are as in `Readout`."""
    n = len(signs)
    bits = np.arange(2**n)[:, None] >> np.arange(n) & 1
    read = signs[np.arange(n), bits]
    held = 1 - 2 * occupations(n, electrons)
    return np.asarray(np.prod((1 + read[:, None] * held) / 2, axis=2))


def _drawn_again(shots: Shots, rng: np.random.Generator) -> Shots:
    by_circuit = np.split(shots.tallies, shots.starts[1:-1])
    drawn = [rng.multinomial(times.sum(), times / times.sum()) for times in by_circuit if len(times)]
    return shots.retallied(np.concatenate(drawn))
