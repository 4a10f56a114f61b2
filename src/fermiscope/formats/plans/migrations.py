"""Plan files of earlier versions, rewritten as the present one. The numbers here are those that the releases used."""

from itertools import groupby
from typing import Any

import numpy as np

from fermiscope.formats.sealed import decode_array, encode_array


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    """A plan file of any released version, in the newest."""
    if document["version"] < 2:
        document = _from_version_1(document)
    if document["version"] < 3:
        document = _from_version_2(document)
    return document


def _from_version_1(document: dict[str, Any]) -> dict[str, Any]:
    """It had one estimator, whose fields stood among the plan's and whose kind showed in which were null."""
    if document["weights"] is None:
        kind = "pooled-rdm"
    elif document["strata"] is None:
        kind = "fixed-weights"
    else:
        kind = "random-draws"
    estimator = {name: document[name] for name in ("weights", "strata", "tails", "needs_sector")}
    target = {"spin_order": None} | document["target"]
    if "symmetries" in target:
        target["symmetries"] = target["symmetries"] | {"spin_orders": []}
    added = {
        "estimators": [estimator | {"kind": kind, "correction": None}],
        "extras": None,
        "device": None,
        "mitigation": None,
        "encoding_is_known": True,
        "electrons_are_guessed": False,
        "observables": None,
        "target": target,
    }
    return document | added


def _from_version_2(document: dict[str, Any]) -> dict[str, Any]:
    """Its extra circuits had fixed roles, which implied the corrections."""
    extras = document["extras"] or {"circuits": [], "merges": False}
    estimators = []
    for record in document["estimators"]:
        cancellation = (record.get("correction") or {}).get("cancellation")
        estimators.append({"cancellation": cancellation} | record)
    references_have_weights = bool((estimators[0]["cancellation"] or {}).get("references"))
    corrections = _corrections({role for role, _ in extras["circuits"]}, references_have_weights)
    return document | {
        "estimators": estimators,
        "repeats": _repeats(extras),
        "merges": extras["merges"],
        "compilation": None,
        "mitigation": document["mitigation"] and document["mitigation"] | {"corrections": corrections, "tuning": None},
        "observables": document["observables"] and document["observables"] | {"predicted_systematic_errors": None},
    }


def _repeats(extras: dict[str, Any]) -> list[dict[str, Any]]:
    repeats = []
    for role, numbered in groupby(enumerate(extras["circuits"]), lambda entry: entry[1][0]):
        rows, settings = np.array([(row, setting) for row, (_, setting) in numbered], np.int64).T
        folding = "ansatz and basis change" if extras["folds_basis_change"] else "ansatz"
        preparation = {
            "name": role,
            "runs_ansatz": role != "reference",
            "ones": extras["determinant"] if role.endswith("reference") else None,
            "folding": folding if role.startswith("folded") else "none",
            "parameters": extras["parameters"] if role.endswith("ansatz-reference") else None,
        }
        shots = decode_array(extras["shots"])[rows]
        repeats.append({"preparation": preparation, "settings": encode_array(settings), "shots": encode_array(shots)})
    return repeats


def _corrections(roles: set[str], references_have_weights: bool) -> list[dict[str, Any]]:
    corrections: list[tuple[str, dict[str, float], float]] = []
    if "reference" in roles and references_have_weights:
        corrections.append(("noise-cancelling references", {"reference": 1.0}, 0.0))
    elif "reference" in roles:
        corrections.append(("reference-state mitigation", {"reference": -1.0}, 0.25))
    extrapolation = {"measurement": 0.5, "folded": -0.5}
    if "ansatz-reference" in roles:
        corrections.append(("ansatz reference", {"ansatz-reference": -1.0}, 0.0 if "folded" in roles else 0.25))
        extrapolation |= {"ansatz-reference": -0.5, "folded-ansatz-reference": 0.5}
    if "folded" in roles:
        corrections.append(("zero-noise extrapolation", extrapolation, 0.1))
    return [dict(zip(("name", "coefficients", "uncertainty"), each, strict=True)) for each in corrections]
