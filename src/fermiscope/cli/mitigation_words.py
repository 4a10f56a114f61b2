"""What a plan does about noise, in plain sentences."""

from typing import Any

_SOURCES = {
    "simulation": "The coefficients were chosen on an exact simulation of the noisy circuit.",
    "twin": "The circuit is too large to simulate, so the coefficients were chosen on a mean-field twin of it.",
    "fixed": "The circuit cannot be simulated, so the coefficients are fixed ones, and the predicted errors are rough.",
}


def mitigation_in_words(plan: Any) -> list[str]:
    """One sentence for each choice. A plan without mitigation has none."""
    mitigation = plan.mitigation
    if mitigation is None:
        return []
    design = plan.design
    sentences = []
    if design.compilation is not None:
        where = "" if plan.device.qubits is None else f", and is read on the qubits {list(plan.device.qubits)}"
        gates = design.compilation.two_qubit_gates
        sentences.append(f"A circuit has up to {gates} two-qubit gates with the ansatz{where}.")
    if design.merges:
        sentences.append("Each basis change is merged into the last orbital rotation of the ansatz.")
    if mitigation.post_select:
        sentences.append(
            f"Shots with wrong electron counts are dropped, and about {mitigation.kept.mean():.0%} should pass."
        )
    if mitigation.correct_readout:
        sentences.append(f"Readout errors are corrected, from a calibration of {2 * plan.calibration_shots:,} shots.")
    if getattr(plan.estimator, "cancellation", None) is not None:
        sentences.append("The weights cancel the noise of the basis changes.")
    for correction in mitigation.corrections:
        added = [repeat for repeat in design.repeats if repeat.preparation in correction.coefficients]
        share = sum(int(repeat.shots.sum()) for repeat in added) / plan.shots
        sentences.append(f"{share:.0%} of the shots go to circuits for {correction.name}.")
    if plan.coefficients_from is not None and mitigation.corrections:
        sentences.append(_SOURCES[plan.coefficients_from])
    elif plan.coefficients_from is not None:
        sentences.append("No circuit is folded, so the noise that post-selection misses stays in the systematic error.")
    return sentences
