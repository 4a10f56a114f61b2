"""Results as JSON or as aligned text."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any


def show(fields: dict[str, Any], as_json: bool, text: dict[str, str] | None = None) -> None:
    """`text` gives some fields another wording for people; an empty one hides the field."""
    if as_json:
        print(
            json.dumps(
                {
                    key: None if isinstance(value, float) and math.isnan(value) else value
                    for key, value in fields.items()
                }
            )
        )
        return
    worded = {key: _worded(value) for key, value in fields.items()} | (text or {})
    table([[key.replace("_", " "), value] for key, value in worded.items() if value], numeric=())


def _worded(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ("; " if value and isinstance(value[0], str) else ", ").join(map(str, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return (
        ""
        if value is None
        else f"{value:,}"
        if isinstance(value, int)
        else f"{value:.3g}"
        if isinstance(value, float)
        else str(value)
    )


def table(rows: list[list[str]], numeric: Sequence[int]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            "  ".join(
                cell.rjust(width) if i in numeric else cell.ljust(width)
                for i, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
        )


def plan_fields(plan: Any) -> dict[str, Any]:
    fields = {"strategy": plan.strategy, "circuits": plan.circuits, "shots": plan.shots, "qubits": plan.settings.width}
    return fields | {
        "predicted_error": plan.predicted_error,
        "bias_bound": plan.bias_bound,
        "fingerprint": plan.fingerprint,
    }


def show_result(result: Any, as_json: bool, exact: float | None = None, **more: Any) -> None:
    text = {"kept_fraction": f"{result.kept_fraction:.1%}" if result.kept_fraction < 1 else ""}
    if hasattr(result, "value"):
        digits = min(12, max(6, 2 - math.floor(math.log10(result.std_error or 1e-12))))
        fields = {"value": result.value, "std_error": result.std_error} | ({} if exact is None else {"exact": exact})
        text |= {"value": f"{result.value:.{digits}f} +/- {result.std_error:.{digits}f}", "std_error": ""}
        text |= {} if exact is None else {"exact": f"{exact:.{digits}f}"}
    else:
        fields = {"order": result.order, "std_error": result.worst_std_error, "uncovered": len(result.uncovered)}
        text |= {"std_error": f"{fields['std_error']:.3g} for the worst element"}
    fields |= more | {"shots": result.shots, "kept_fraction": result.kept_fraction}
    if not as_json and "value" in fields:
        fields, text = (
            {"energy" if key == "value" else key: value for key, value in part.items()} for part in (fields, text)
        )
    show(fields, as_json, text)


def show_comparison(comparison: Any, as_json: bool) -> None:
    if as_json:
        fields = asdict(comparison)
        show({"strategies": fields.pop("rows")} | fields, as_json)
        return
    rows = [["strategy", "circuits", "2q gates", "2q depth", "cost", "", f"shots for {comparison.precision:g}"]]
    rows[0] += [f"cost at {comparison.noise:.1%} noise", "", "shots"] * bool(comparison.noise)
    for row in comparison.rows:
        cells = [row.strategy, row.circuits, round(row.two_qubit_gates), row.depth, row.cost, row.cost_kind, row.shots]
        rows.append(
            [
                _worded(cell)
                for cell in cells + [row.noisy_cost, row.noisy_cost_kind, row.noisy_shots] * bool(comparison.noise)
            ]
        )
    table(rows, numeric=(1, 2, 3, 4, 6, 7, 9))
    for name, reason in comparison.skipped.items():
        print(f"not {name}: {reason}")
