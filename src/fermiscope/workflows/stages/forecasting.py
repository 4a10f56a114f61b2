"""How many shots a precision takes on the state at hand, judged from the shots so far.

R counts a plan's observables. Arrays of shots have an entry for each of its circuits.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.estimation.measurements import EstimateOptions, Measurements, prepare
from fermiscope.estimation.moments import means_and_squares
from fermiscope.estimation.results import Estimates
from fermiscope.plans.counts import Counts
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.plan import Plan
from fermiscope.strategies.redundancy import redundancy_of
from fermiscope.strategies.several import balanced_shares
from fermiscope.workflows.adapting import adapted_estimate, can_adapt, fitted_estimators
from fermiscope.workflows.evaluating import result_of
from fermiscope.workflows.stages.orders import as_estimates

# An outcome that was never seen may still be due this many times in as many shots: the rule of three.
_UNSEEN_SHOTS = 3
# A circuit's measured variance is blended with its part of them all, as if that were worth this many shots.
_PRIOR_SHOTS = 30
# Other weights are taken only if, on shots that did not choose them, they leave under this part of the variance.
_WORTH_REFITTING = 0.7


class _StageErrors(NamedTuple):
    """The squared errors that one stage gave.

    Attributes:
        shots: (circuits,).
        from_shots: (R,), from the circuits that end in a setting.
        from_calibration: (R,), from the readout's calibration.
    """

    shots: Array
    from_shots: Array
    from_calibration: Array


class Forecast:
    """The variance of one shot of each circuit, as the stages so far show it.

    Their error bars give the overall size of the variance, and their outcomes give its division among the circuits.
    Outcomes that no stage has seen yet add an allowance.

    Attributes:
        plan: With the weights that the next stage is to use.
        counts: Of all the stages.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.counts = Counts(plan.fingerprint, plan.design.width)
        self._stages: list[_StageErrors] = []

    @property
    def is_corrected(self) -> bool:
        """Whether circuits correct each other, so that the basis changes keep their planned proportions."""
        return self.plan.mitigation is not None or self.plan.calibration_shots > 0

    def add(self, counts: Counts) -> Estimates:
        """Take in a stage, and say what it gives on its own."""
        measured = _as_seen(self.plan, counts)
        estimates = as_estimates(result_of(measured, None))
        variances = estimates.covariance.diagonal()
        from_shots = variances
        if measured.readout is not None:
            from_shots = np.minimum(
                from_shots, _variances(replace(measured, readout=measured.readout.without_errors()))
            )
        self.counts = replace(counts, batches=self.counts.batches + counts.batches)
        self._stages.append(_StageErrors(self._totals(counts), from_shots, variances - from_shots))
        return estimates

    def refit(self) -> None:
        """Give later stages the weights that suit the shots so far."""
        if self.is_corrected or not can_adapt(self.plan):
            return
        estimators = _fixed_weights(self.plan)
        measured = _as_seen(self.plan, self.counts)
        crossed = adapted_estimate(estimators, measured)
        if crossed is None:
            return
        variances = crossed.covariance(None).diagonal()
        if variances.max() < _WORTH_REFITTING * _variances(measured).max():
            redundancy = redundancy_of(self.plan, measured.shots)
            assert redundancy is not None
            self.plan = replace(self.plan, estimators=tuple(fitted_estimators(estimators, measured.shots, redundancy)))
            self._stages = [_StageErrors(self._totals(self.counts), variances, np.zeros_like(variances))]

    def shots_for(self, variances: Array) -> Array:
        """The fewest shots that should keep the squared errors within these, (R,). They are not whole numbers."""
        # Deviations add, as in Bernstein's bound: a variance that rests on a few outcomes is that much less certain.
        needs = (np.sqrt(self._seen()) + np.sqrt(self._unseen())) ** 2 / variances[:, None]
        shares = np.sqrt(needs[0]) if len(needs) == 1 else balanced_shares(needs)
        is_used = shares > 0
        return np.asarray(shares * (needs[:, is_used] @ (1 / shares[is_used])).max())

    def allowance(self, shots: Array) -> Array:
        """(R,): what to add to the squared errors of a stage with these shots, for outcomes that no stage has seen."""
        return np.asarray(self._unseen() @ (1 / shots))

    def safety_factor(self) -> float:
        """By what factor the forecast exceeds the variances that were seen, for the observable that needs most."""
        seen = np.sqrt(self._seen()).sum(axis=1)
        with_unseen = seen + np.sqrt(self._unseen()).sum(axis=1)
        worst = with_unseen.argmax()
        if not seen[worst]:
            return np.inf
        return float(with_unseen[worst] / seen[worst]) ** 2

    def mixed_deviations(self) -> Array:
        """(R, circuits): the standard deviation of one shot on the fully mixed state."""
        deviations = np.sqrt([each.weights.squared_norms() for each in _fixed_weights(self.plan)])
        if not self.is_corrected:
            return np.asarray(deviations)
        design = self.plan.design
        parts = design.shots / design.shots[design.basis_changes].sum()
        # A misreading in the calibration moves the results of all the other circuits.
        parts[design.calibrations] = 1 / max(1, len(parts[design.calibrations]))
        return np.outer(deviations.sum(axis=1), parts)

    def _seen(self) -> Array:
        """(R, circuits): the variance of one shot, scaled so that it explains the stages' error bars."""
        design = self.plan.design
        variances = self._relative_variances()
        shots, from_shots, from_calibration = map(np.array, zip(*self._stages, strict=True))
        for circuits, squared_errors in ((design.basis_changes, from_shots), (design.calibrations, from_calibration)):
            stage_sizes = shots[:, circuits].sum(axis=1)  # (stages,)
            predicted = (1 / shots[:, circuits]) @ variances[:, circuits].T  # (stages, R)
            scales = _ratio(stage_sizes @ squared_errors, stage_sizes @ predicted)
            variances[:, circuits] *= scales[:, None]
        return variances

    def _relative_variances(self) -> Array:
        """(R, circuits): the variance of one shot, up to one factor for each observable.

        Each circuit's sample variance is blended with a prior, in which all the circuits have the same fraction of
        their variance on the fully mixed state.
        """
        on_mixed_state = self.mixed_deviations() ** 2
        if self.is_corrected:
            return on_mixed_state
        shots = self.counts.by_circuit(self.plan)
        squares = np.array([means_and_squares(shots, each.weights)[1] for each in _fixed_weights(self.plan)])
        degrees_of_freedom = self._totals(self.counts) - 1
        fraction = _ratio((squares / degrees_of_freedom).sum(axis=1), on_mixed_state.sum(axis=1))[:, None]
        prior = fraction * on_mixed_state
        # The nearer the state is to having no variance, the fewer of its shots say anything of it.
        informative = np.minimum(fraction, 1)
        blended_squares = informative * squares + _PRIOR_SHOTS * prior
        return np.asarray(blended_squares / (informative * degrees_of_freedom + _PRIOR_SHOTS))

    def _unseen(self) -> Array:
        """(R, circuits): what a few more shots, from the fully mixed state, would have added to the variance."""
        deviations = self.mixed_deviations()
        unseen_shots = _UNSEEN_SHOTS * _ratio(deviations, deviations.sum(axis=1, keepdims=True))
        return np.asarray(deviations**2 * unseen_shots / self._totals(self.counts))

    def _totals(self, counts: Counts) -> Array:
        return counts.by_circuit(self.plan).totals[: self.plan.circuits]


def _as_seen(plan: Plan, counts: Counts) -> Measurements:
    """A stage's allowance for rare outcomes would know only its own shots. That of the forecast knows them all."""
    measured = trusted(plan, counts)
    return replace(measured, options=replace(measured.options, allows_for_rare_outcomes=False))


def _variances(measured: Measurements) -> Array:
    return as_estimates(result_of(measured, None)).covariance.diagonal()


def trusted(plan: Plan, counts: Counts) -> Measurements:
    """Counts that no user has handled, ready for estimation with all the mitigation that the plan has circuits for."""
    is_calibrated = plan.mitigation is None and plan.calibration_shots > 0
    return prepare(plan, counts, EstimateOptions(mitigate=True, correct_readout=is_calibrated, trusts_counts=True))


def _fixed_weights(plan: Plan) -> list[FixedWeights]:
    return [estimator for estimator in plan.estimators if isinstance(estimator, FixedWeights)]


def _ratio(above: Array, below: Array) -> Array:
    """0 where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.inf))
