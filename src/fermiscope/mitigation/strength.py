"""How strong the noise was, from how the folded circuits differ from the plain ones, whatever the target.

Damage saturates, so the stronger the noise is, the further a straight line falls short. The extrapolation's coefficient
therefore follows two measured strengths. A third figure checks what extrapolation assumes: that folding triples all
of the noise.
"""

from math import hypot, log, sqrt
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, merge_rows, unpack
from fermiscope.base.errors import warn
from fermiscope.mitigation.readout import CorrectedParities, Readout
from fermiscope.plans.counts import Shots
from fermiscope.plans.design import Design
from fermiscope.plans.mitigation import Correction
from fermiscope.plans.plan import Plan
from fermiscope.plans.preparation import MEASUREMENT
from fermiscope.plans.weights import Weights
from fermiscope.settings.orbital_rotations import OrbitalRotations

# The strengths are overall figures, so this many of the settings will do.
_SETTINGS_EXAMINED = 100
# A strength is used only if it is this many standard errors above 0. So on ideal hardware the coefficient is fixed,
# and the estimate is exactly unbiased.
_SIGNIFICANT = 6
# A line through three times the noise never needs a coefficient outside this range.
_COEFFICIENT_RANGE = (0.0, 3.0)
# Unscaled faults count beyond this many of their standard errors, and the user is told of a share above the second.
_BEYOND_CHANCE = 3
_WORTH_A_WARNING = 0.15


class MeasuredNoise(NamedTuple):
    """What the plain and the folded circuits show together.

    Attributes:
        strengths: (2,): the fraction by which folding shrinks the post-selected means of single bits and of pairs; and
            the faults a shot that change the electron counts and that folding scales, or 0 if those are not counted.
        errors: (2,): their standard errors.
        unscaled: The faults that change the counts, extrapolated to no noise. That is 0 if folding triples them all.
        unscaled_error: Its standard error.
    """

    strengths: Array
    errors: Array
    unscaled: float
    unscaled_error: float

    @classmethod
    def of(cls, plan: Plan, raw: Shots, passed: Shots, readout: Readout | None) -> "MeasuredNoise":
        """From the shots of all the plan's circuits, before and after post-selection."""
        shrinkage, error = _shrinkage(plan.design, passed)
        if not counts_dropped_electrons(plan):
            return cls(np.array([shrinkage, 0.0]), np.array([error, np.inf]), 0.0, 0.0)
        exact = Readout(*np.zeros((2, 2, plan.design.width)))
        (plain, folded), variances = _faults_in_the_counts(plan, raw, readout or exact)
        errors = np.array([error, sqrt(variances.sum()) / 2])
        from_calibration = np.linalg.norm((readout or exact).errors) / 2
        unscaled_error = sqrt(variances @ [1.5**2, 0.5**2] + from_calibration**2)
        return cls(np.array([shrinkage, (folded - plain) / 2]), errors, 1.5 * plain - 0.5 * folded, unscaled_error)


def counts_dropped_electrons(plan: Plan) -> bool:
    """Whether every shot shows how many electrons each spin has gained or lost."""
    post_selects = plan.mitigation is not None and plan.mitigation.post_select
    return post_selects and isinstance(plan.settings, OrbitalRotations)


def _shrinkage(design: Design, passed: Shots) -> tuple[float, float]:
    """The first of the strengths, and its standard error."""
    plain, folded = (design.circuits_of(preparation) for preparation in design.preparations[:2])
    settings = np.argsort(-design.setting_shots, kind="stable")[:_SETTINGS_EXAMINED]
    enough = settings[np.minimum(passed.totals[plain], passed.totals[folded])[settings] > 1]
    if not len(enough):
        return 0.0, np.inf
    shares = design.setting_shots[enough] / design.setting_shots[enough].sum()

    overlaps = np.array([_overlaps(passed.of(s), passed.of(folded.start + s), design.width) for s in enough])
    with_itself, with_folded = shares @ overlaps[:, :2]
    if not with_itself > 0:
        return 0.0, np.inf
    return 1 - with_folded / with_itself, sqrt(shares**2 @ overlaps[:, 2]) / with_itself


def _overlaps(plain: tuple[Array, Array], folded: tuple[Array, Array], width: int) -> tuple[float, float, float]:
    """Of one setting's outcomes and tallies, with m its vector of the mean signs of single bits and of pairs.

    Returns:
        m · m for the plain circuit, m · m between the two circuits, and the variance of their difference.
    """
    plain_signs, folded_signs = (
        np.pad(1.0 - 2 * unpack(outcomes, width), [(0, 0), (0, 1)], constant_values=1)
        for outcomes, _ in (plain, folded)
    )
    shots = float(plain[1].sum())
    means = np.triu((plain_signs.T * plain[1]) @ plain_signs / shots, 1)
    overlaps = []
    variance = 0.0
    for signs, (_, times) in ((plain_signs, plain), (folded_signs, folded)):
        by_outcome = (signs @ means * signs).sum(axis=1)
        overlaps.append(np.average(by_outcome, weights=times))
        variance += np.average((by_outcome - overlaps[-1]) ** 2, weights=times) / (times.sum() - 1)
    # Each shot overlaps fully with its own part of the means, which would bias the first.
    features = width * (width + 1) / 2
    return (shots * overlaps[0] - features) / (shots - 1), overlaps[1], variance


def _faults_in_the_counts(plan: Plan, raw: Shots, readout: Readout) -> tuple[Array, Array]:
    """The faults a shot that change the electron counts, in the plain and the folded circuits, and their variances.

    On average each adds 1 to the squared deviation of the counts, however many came before it. The share of dropped
    shots is not so linear, because a gain and a loss can make up for each other.
    """
    design = plan.design
    electrons = plan.electrons
    assert electrons is not None
    n = design.register.orbitals
    form = np.kron(np.eye(2), np.ones((n, n))) - 2 * np.diag(np.repeat(electrons, n))
    deviation = Weights.from_quadratic_forms([form], float(np.sum(np.square(electrons))))
    masks, coefficients = deviation.of(0)

    faults = []
    variances = []
    for preparation in design.preparations[:2]:
        shots = raw.part(design.circuits_of(preparation))
        # Both preparations count the settings in the same proportions.
        times = shots.tallies * np.repeat(design.setting_shots / np.maximum(1, shots.totals), np.diff(shots.starts))
        outcomes, times = merge_rows(shots.outcomes, times)
        sums, total = CorrectedParities(masks, []).sums(outcomes, times, readout)
        # The deviation tends to the constant, which is its value on the fully mixed state.
        left = max(float(-coefficients @ sums / total / deviation.constant), 1e-12)
        faults.append(-deviation.constant * log(left))
        # Faults come independently, and so do misreadings.
        seen = abs(faults[-1]) + readout.rates.mean(axis=0).sum()
        variances.append(seen * (1 + 2 * seen) / left**2 / shots.totals.sum())

    return np.array(faults), np.array(variances)


def adjusted(plan: Plan, raw: Shots, passed: Shots, readout: Readout | None) -> tuple[Correction, ...]:
    """The plan's corrections, with its tuned extrapolation at the strength of the noise that was measured."""
    assert plan.mitigation is not None
    tuning = plan.mitigation.tuning
    if tuning is None or not plan.mitigation.corrections:
        return plan.mitigation.corrections
    (extrapolation,) = plan.mitigation.corrections

    noise = MeasuredNoise.of(plan, raw, passed, readout)
    strengths = np.where(noise.strengths > _SIGNIFICANT * noise.errors, noise.strengths, tuning.strengths)
    planned = extrapolation.coefficients[MEASUREMENT]
    coefficient = float(np.clip(planned + tuning.slopes @ (strengths - tuning.strengths), *_COEFFICIENT_RANGE))

    # The fit removes what is of second order in the noise, so the share of the correction that it leaves is too.
    growth = np.divide(strengths, tuning.strengths, out=np.ones(2), where=tuning.strengths > 0).max(initial=1.0)
    uncertainty = growth**2 * extrapolation.uncertainty
    if tuning.unscaled is not None:
        by_chance = _BEYOND_CHANCE * noise.unscaled_error
        unexplained = max(0.0, abs(noise.unscaled) - growth**2 * tuning.unscaled - by_chance)
        share = unexplained and unexplained / max(noise.strengths[1], by_chance)
        uncertainty = hypot(uncertainty, share)
        if share > _WORTH_A_WARNING:
            warn(
                f"folding did not triple all of the noise: the faults that it did not scale are {share:.0%} of those "
                "that it did, and the systematic error is raised to match; check the qubits' resets, and that gates "
                "are twirled and barriers are kept"
            )
    coefficients = {own: coefficient if own == MEASUREMENT else -coefficient for own in extrapolation.coefficients}
    return (Correction(extrapolation.name, coefficients, float(uncertainty)),)
