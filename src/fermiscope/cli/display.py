"""Results as JSON or as aligned text."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from textwrap import TextWrapper
from typing import Any

import fermiscope as fs
from fermiscope.base.errors import printable
from fermiscope.cli.mitigation_words import mitigation_in_words

_WIDTH = 100
_GAP = "  "


def show(fields: dict[str, Any], as_json: bool, text: dict[str, str] | None = None) -> None:
    """`text` gives some fields another wording for people; an empty one hides the field."""
    if as_json:
        print(json.dumps({key: _without_nan(value) for key, value in fields.items()}))
        return
    worded = {key: _worded(value) for key, value in fields.items()}
    worded.update(text or {})
    shown = {key.replace("_", " "): value for key, value in worded.items() if value}
    width = max(map(len, shown))
    for key, value in shown.items():
        _print_wrapped(key.ljust(width) + _GAP, value)


def _without_nan(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, float) and math.isnan(value):
        return None
    return value


def _worded(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:.3g}"
    if isinstance(value, list | tuple):
        if all(isinstance(part, str) for part in value):
            return "; ".join(value)
        return ", ".join(map(str, value))
    return str(value)


def table(rows: list[list[str]], numeric: Sequence[int]) -> None:
    """The columns listed in `numeric` are aligned to the right. Those that do not fit go below, with the first."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    parts = [[0]]
    for column in range(1, len(widths)):
        is_full = sum(widths[shown] + len(_GAP) for shown in parts[-1]) + widths[column] > _WIDTH
        if is_full and len(parts[-1]) > 1:
            # A column with no heading qualifies the one before it.
            carried = [] if rows[0][column] or len(parts[-1]) == 2 else [parts[-1].pop()]
            parts.append([0, *carried])
        parts[-1].append(column)
    for part in parts:
        if part is not parts[0]:
            print()
        for row in rows:
            cells = [(str.rjust if column in numeric else str.ljust)(row[column], widths[column]) for column in part]
            print(printable(_GAP.join(cells).rstrip()))


def _print_wrapped(start: str, text: str) -> None:
    """Later lines are indented to the end of `start`. Names of files stay whole."""
    wrapper = TextWrapper(_WIDTH, start, " " * len(start), break_long_words=False, break_on_hyphens=False)
    print(wrapper.fill(printable(text)))


def unit_of(target: Any) -> str:
    """With its space. Only integrals are known to be in hartree: other operators keep the unit of their file."""
    return " Ha" if isinstance(target, fs.MolecularHamiltonian) else ""


def planned_target(plan: "fs.Plan") -> Any:
    """A plan for a molecular RDM has its Hamiltonian as its `target`."""
    from fermiscope.plans.estimators import SpinSummedRDM

    if isinstance(plan.estimator, SpinSummedRDM):
        return fs.MolecularRDM(plan.problem.real_molecule(), plan.estimator.order)
    return plan.target


def show_plan(plan: Any, as_json: bool, before: dict[str, Any] | None = None, **after: Any) -> None:
    fields = {**(before or {}), **_plan_fields(plan), **after}
    unit = unit_of(planned_target(plan)) if plan.observables is None else ""
    errors = ("predicted_error", "predicted_systematic_error", "predicted_total_error", "bias_bound")
    text = {name: _worded(fields[name]) + unit for name in errors if fields.get(name) is not None}
    if "mitigation" in fields:
        text["mitigation"] = " ".join(fields["mitigation"])
    show(fields, as_json, text)


def _plan_fields(plan: Any) -> dict[str, Any]:
    from fermiscope.plans.recognition_notes import recognition_notes

    notes = recognition_notes(plan.problem)
    on_a_device = {}
    if plan.device is not None:
        on_a_device["predicted_systematic_error"] = plan.predicted_systematic_error
        if plan.predicted_error is not None:
            on_a_device["predicted_total_error"] = math.hypot(plan.predicted_error, plan.predicted_systematic_error)
        on_a_device["mitigation"] = mitigation_in_words(plan)
    return {
        **({"read_as": notes} if notes else {}),
        "strategy": plan.strategy,
        "circuits": plan.circuits,
        "shots": plan.shots,
        "qubits": plan.settings.width,
        "predicted_error": plan.predicted_error,
        **on_a_device,
        "bias_bound": plan.bias_bound,
        "fingerprint": plan.fingerprint,
    }


def show_result(result: Any, as_json: bool, exact: float | None, unit: str, **more: Any) -> None:
    """`more` holds further fields, shown after the result's own."""
    if not hasattr(result, "value"):
        fields = _rdm_fields(result, as_json)
    elif as_json:
        fields = _estimate_fields(result, exact)
    else:
        fields = _estimate_in_words(result, exact, unit)
    if result.coefficients_from is not None:
        fields["coefficients_from"] = result.coefficients_from
    fields.update(more)
    fields["shots"] = result.shots
    if as_json:
        fields["kept_fraction"] = result.kept_fraction
    elif result.kept_fraction < 1:
        fields["kept_fraction"] = f"{result.kept_fraction:.1%}"
    show(fields, as_json)


def _estimate_fields(estimate: Any, exact: float | None) -> dict[str, Any]:
    fields = {"value": estimate.value, "std_error": estimate.std_error, "systematic_error": estimate.systematic_error}
    if estimate.raw_value is not None:
        fields["raw_value"] = estimate.raw_value
    if exact is not None:
        fields["exact"] = exact
    return fields


def _estimate_in_words(estimate: Any, exact: float | None, unit: str) -> dict[str, Any]:
    digits = _decimals(estimate.std_error)
    fields = {"energy": f"{estimate.value:.{digits}f} +/- {estimate.std_error:.{digits}f}"}
    if estimate.systematic_error:
        fields["energy"] += f" (statistical) +/- {estimate.systematic_error:.{digits}f} (systematic)"
    fields["energy"] += unit
    if estimate.raw_value is not None:
        fields["before_mitigation"] = f"{estimate.raw_value:.{digits}f}{unit}"
    if exact is not None:
        fields["exact"] = f"{exact:.{digits}f}{unit}"
    return fields


def _decimals(std_error: float) -> int:
    """Enough for three figures of the error, and between 6 and 12."""
    leading_place = math.floor(math.log10(std_error or 1e-12))
    return min(12, max(6, 2 - leading_place))


def _rdm_fields(rdms: Any, as_json: bool) -> dict[str, Any]:
    std_error = rdms.worst_std_error
    if not as_json:
        std_error = f"{std_error:.3g} for the worst element"
    fields = {"order": rdms.order, "std_error": std_error}
    if as_json or rdms.systematic_error:
        fields["systematic_error"] = rdms.systematic_error
    if isinstance(rdms, fs.MolecularRDMs):
        return fields
    if isinstance(rdms, fs.FermionRDMs) and rdms.is_symmetric_only:
        fields["part"] = "symmetric"
    return fields | {"uncovered": len(rdms.uncovered)}


def show_comparison(comparison: Any, as_json: bool, unit: str) -> None:
    if as_json:
        fields = asdict(comparison)
        strategies = fields.pop("rows")
        show({"strategies": strategies, **fields}, as_json)
        return
    cost = f"cost,{unit}^2" if unit else "cost"
    heading = ["strategy", "circuits", "2q gates", "2q depth", cost, "", f"shots for {comparison.precision:g}{unit}"]
    if comparison.noise:
        heading += [f"cost at {comparison.noise:.1%} noise", "", "shots"]
    rows = [heading]
    for row in comparison.rows:
        cells = [row.strategy, row.circuits, round(row.two_qubit_gates), row.depth, row.cost, row.cost_kind, row.shots]
        if comparison.noise:
            cells += [row.noisy_cost, row.noisy_cost_kind, row.noisy_shots]
        rows.append([_worded(cell) for cell in cells])
    table(rows, numeric=(1, 2, 3, 4, 6, 7, 9))
    for name, reason in comparison.skipped.items():
        _print_wrapped(f"not {name}: ", reason)
