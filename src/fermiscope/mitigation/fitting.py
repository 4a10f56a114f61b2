"""The coefficients of an extrapolation with the least total error, over devices on which it was simulated.

For a circuit that is plain (1) or folded (3), let E be the post-selected value, and Q the estimated effect of a gained
and a lost electron on it. The estimate is

    M₁ − r (M₃ − M₁),    where M = E − a Q,

and r is linear in the two measured strengths of the noise. Every added term is 0 on ideal hardware, so no choice of the
coefficients can pull the estimate toward a simulated value. D counts the devices, K the settings and R the targets.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.plans.mitigation import NoiseModel

# What the coefficients are without a simulation. A line needs r = 1/2, and a mean that decays exponentially by a
# fraction s between the two circuits needs 3s/8 more. Q removes the pairs of faults in full with a = 1.
PLAIN_COEFFICIENT = 0.5
PLAIN_SLOPES = np.array([0.375, 0.0])
PLAIN_GAIN_AND_LOSS = np.ones(2)
# The state that runs is not quite the one that was simulated. So Q may be off by this fraction, which keeps a near 1.
_PAIR_EFFECT_ERROR = 0.04
# Likewise the two strengths may be off by these fractions, which keeps the slopes small. A twin has the circuit's
# number of faults, but for the same damage to an energy its means shrink by up to a third more.
_STRENGTH_ERRORS = {"simulation": (0.02, 0.02), "twin": (0.3, 0.05)}


class Rehearsal(NamedTuple):
    """What the simulations gave. An axis of length 2 is for the plain and the folded circuits.

    Attributes:
        model: What was simulated.
        errors: (D, 2, R): E less its ideal value.
        pair_effects: (D, 2, R): Q.
        strengths: (D, 2): those of `MeasuredNoise`.
        variances: (3, 2, K, R): on a typical device, the variance of one shot of M is this polynomial in a, from its
            constant term upward.
        strength_variances: (2,): those of the strengths there, times all the shots.
        simulated_shots: On each device. It is infinite if the simulation is exact.
    """

    model: NoiseModel
    errors: Array
    pair_effects: Array
    strengths: Array
    variances: Array
    strength_variances: Array
    simulated_shots: float

    @property
    def device_weights(self) -> Array | None:
        """(D,), or None if they are equal. A twin is wrong in proportion to the noise, so noisy devices count less."""
        squared_differences = ((self.errors[:, 1] - self.errors[:, 0]) ** 2).sum(axis=1)
        return 1 / squared_differences if self.model == "twin" and squared_differences.all() else None


class Fit(NamedTuple):
    """Coefficients, with what they give in a rehearsal.

    Attributes:
        coefficient: r at the mean strengths, or 0 if no circuit is folded.
        slopes: (2,), of r by each strength.
        gain_and_loss: (2,): a, for the plain and the folded circuits.
        variances: (2, K, R): what one shot of each circuit adds to the estimate.
        biases: (R,): root mean squares over the devices.
        corrections: (R,): likewise, of r (M₃ − M₁).
    """

    coefficient: float
    slopes: Array
    gain_and_loss: Array
    variances: Array
    biases: Array
    corrections: Array

    @property
    def cost(self) -> float:
        """The targets' summed variance times the shots, with the best share for each circuit."""
        return float(np.sqrt(self.variances.sum(axis=2)).sum() ** 2)

    def squared_error(self, shots: float) -> float:
        return self.cost / shots + float(self.biases @ self.biases)


def best_fit(rehearsal: Rehearsal, shots: float, *, folds: bool) -> Fit:
    """For this many shots in all. If it `folds` no circuit, only the plain circuits' a is fitted."""
    from scipy.optimize import minimize  # slow to import

    has_pairs = bool(rehearsal.pair_effects.any())
    plain = np.concatenate([[PLAIN_COEFFICIENT * folds], PLAIN_SLOPES * folds, PLAIN_GAIN_AND_LOSS * has_pairs])
    is_free = np.array([folds, *(folds & (rehearsal.strengths.std(axis=0) > 0)), has_pairs, has_pairs and folds])

    # The sizes of the terms that the slopes and the two values of a multiply.
    difference = np.sqrt(((rehearsal.errors[:, 1] - rehearsal.errors[:, 0]) ** 2).sum(axis=1).mean())
    pair_effects = PLAIN_COEFFICIENT * np.sqrt((rehearsal.pair_effects**2).sum(axis=2).mean(axis=0))
    strength_variances = (rehearsal.strengths.mean(axis=0) * _STRENGTH_ERRORS[rehearsal.model]) ** 2
    strength_variances += rehearsal.strength_variances / shots

    def squared_error(free: Array) -> float:
        coefficients = plain.copy()
        coefficients[is_free] = free
        fit = _evaluated(rehearsal, coefficients)
        from_strengths = difference**2 * fit.slopes**2 @ strength_variances
        from_pairs = ((_PAIR_EFFECT_ERROR * pair_effects * (fit.gain_and_loss - PLAIN_GAIN_AND_LOSS)) ** 2).sum()
        # Simulated biases have the scatter of their own shots, which then stands in for that much of the variance.
        from_shots = fit.cost * max(0.0, 1 / shots - 1 / rehearsal.simulated_shots)
        return float(fit.biases @ fit.biases + from_shots + from_strengths + from_pairs)

    coefficients = plain.copy()
    scale = squared_error(plain[is_free])
    if is_free.any() and scale > 0:
        coefficients[is_free] = minimize(lambda free: squared_error(free) / scale, plain[is_free]).x
    fit = _evaluated(rehearsal, coefficients)
    scatter = fit.cost / rehearsal.simulated_shots * fit.variances.sum(axis=(0, 1)) / (fit.variances.sum() or 1)
    return fit._replace(biases=np.sqrt(np.maximum(0, fit.biases**2 - scatter)))


def _evaluated(rehearsal: Rehearsal, coefficients: Array) -> Fit:
    """`coefficients` are r, its two slopes, and the two values of a."""
    (coefficient,), slopes, gain_and_loss = np.split(coefficients, [1, 3])
    plain, folded = (rehearsal.errors - gain_and_loss[:, None] * rehearsal.pair_effects).swapaxes(0, 1)
    on_each_device = coefficient + (rehearsal.strengths - rehearsal.strengths.mean(axis=0)) @ slopes
    corrections = on_each_device[:, None] * (plain - folded)

    powers = gain_and_loss ** np.arange(3)[:, None]
    of_one_shot = np.einsum("ip,ipkr->pkr", powers, rehearsal.variances).clip(min=0)
    variances = np.array([1 + coefficient, coefficient])[:, None, None] ** 2 * of_one_shot
    squares = np.array([plain + corrections, corrections]) ** 2
    biases, sizes = np.sqrt(np.average(squares, axis=1, weights=rehearsal.device_weights))
    return Fit(float(coefficient), slopes, gain_and_loss, variances, biases, sizes)
