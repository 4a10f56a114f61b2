"""Pauli sums as text or JSON. docs/inputs.md shows the forms."""

import re
from typing import Any

from fermiscope.base.errors import FermiscopeError, require_choice, require_integer
from fermiscope.base.files import FilePath, about, parse_json, read_text
from fermiscope.operators.pauli import LABEL_ORDERS, LabelOrder, PauliSum

Term = tuple[str, str, complex]  # where it stands, its label, its coefficient

_FACTOR = r"[IXYZ][0-9]{1,9}"
_LABEL = rf"\[\s*(?:{_FACTOR}\s*)*\]|{_FACTOR}(?:\s*{_FACTOR})*|[IXYZ]+"
_VALUE = r"[+-]?\s*(?:\([^()]*\)|[0-9.][0-9.eEjJ+-]*(?<![+-]))"
_BETWEEN = r"(?:\s*[*,;:]\s*|\s+|(?=\[))"
_TERMS = [
    re.compile(rf"(?:\+\s*(?=-))?(?P<value>{_VALUE}){_BETWEEN}(?P<label>{_LABEL})\s*(?P<more>\+?)[,;]?"),
    re.compile(rf"(?P<label>{_LABEL}){_BETWEEN}(?P<value>{_VALUE})\s*(?P<more>\+?)[,;]?"),
]
_HEADING = re.compile(
    r"(?:(?:label|pauli|term|string|operator|coeff(?:icient)?|weight|value)s?[\s,;_]*)+", re.IGNORECASE
)
_ORDER = re.compile(r"^\s*#\s*label[-_ ]order\s*[:=]\s*(\S+)", re.IGNORECASE | re.MULTILINE)
_JSON_START = re.compile(r"\s*(\{|\[\s*[\[{])")
_SIGNED_BRACKET = re.compile(r"[+-]\s*\(")
_SPACE_BESIDE_SIGN = re.compile(r"(?<=[-+(])\s+|\s+(?=[-+)])")


def read_pauli_sum(path: FilePath, *, label_order: LabelOrder | None = None, qubits: int | None = None) -> PauliSum:
    """Read one term a line, or JSON.

    Args:
        path: A text file, which may be gzipped.
        label_order: "qubit-0-first" or "qubit-0-last" (Qiskit's). Labels such as XIZ need it, here or in the file.
        qubits: The number of qubits, if the last ones are idle.

    Returns:
        The sum, with repeated terms added and the identity as its constant.
    """
    with about(path):
        return parse_pauli_sum(read_text(path), label_order, qubits)


def parse_pauli_sum(text: str, label_order: LabelOrder | None, qubits: int | None) -> PauliSum:
    stated_order: Any = None  # whatever the file says; _to_sum checks it
    if _JSON_START.match(text):
        document = parse_json(text, _Pairs)
        fields = dict(document) if isinstance(document, _Pairs) else {}
        if "terms" in fields or "paulis" in fields:
            unknown = fields.keys() - {"terms", "paulis", "label_order", "qubits"}
            if unknown:
                raise FermiscopeError(
                    f"the key {min(unknown)!r} is not known; a constant is a term with the identity label"
                )
            stated_order = fields.get("label_order")
            qubits = qubits or fields.get("qubits")
            document = fields.get("terms", fields.get("paulis"))
        terms = _json_terms(document)
    else:
        order_comment = _ORDER.search(text)
        if order_comment:
            stated_order = order_comment[1]
        terms = _text_terms(text)
    if stated_order and label_order and stated_order != label_order:
        raise FermiscopeError(f"the file says that its label order is {stated_order}, not {label_order}")
    if qubits is not None:
        qubits = require_integer("qubits", qubits, 1)
    return _to_sum(terms, stated_order or label_order, qubits)


class _Pairs(list[tuple[str, Any]]):
    """A JSON object that keeps repeated keys, which are repeated terms."""


def _parse_complex(text: str) -> complex:
    """As `complex`, but also with a sign before the brackets and with spaces beside signs and brackets."""
    digits = text.strip()
    sign = 1
    if _SIGNED_BRACKET.match(digits):
        sign = -1 if digits[0] == "-" else 1
        digits = digits[1:].strip()
    return complex(_SPACE_BESIDE_SIGN.sub("", digits)) * sign


def _coefficient(where: str, value: Any) -> complex:
    if isinstance(value, _Pairs):
        parts = dict(value)
        if len(parts) == len(value) and parts.keys() <= {"real", "imag"}:
            value = [parts.get("real", 0), parts.get("imag", 0)]
    try:
        if isinstance(value, str):
            return _parse_complex(value)
        if type(value) is list and len(value) == 2 and all(type(part) in (int, float) for part in value):
            return complex(*value)
        if type(value) in (int, float):
            return complex(value)
    except (ValueError, OverflowError):
        pass
    raise FermiscopeError(f"{where}: {str(value)[:30]!r} is not a coefficient")


def _is_label(word: Any) -> bool:
    return isinstance(word, str) and re.fullmatch(f"(?:{_LABEL})?", word.strip()) is not None


def _json_terms(document: Any) -> list[Term]:
    if not isinstance(document, list):
        raise FermiscopeError("the terms must be a JSON object or list")
    terms = []
    for number, entry in enumerate(document, 1):
        pair = [value for _, value in entry] if isinstance(entry, _Pairs) else entry
        if not isinstance(pair, list | tuple) or len(pair) != 2 or not any(map(_is_label, pair)):
            raise FermiscopeError(f"term {number}: {str(entry)[:40]} is not a Pauli label with a coefficient")
        label, value = pair
        if not _is_label(label):
            value, label = pair
        where = f"term {number}"
        terms.append((where, label.strip(), _coefficient(where, value)))
    return terms


def _text_terms(text: str) -> list[Term]:
    terms: list[Term] = []
    unfinished = False
    for number, line in enumerate(text.split("\n"), 1):
        content = re.sub("[\"']", "", line.partition("#")[0]).strip()
        if not content.strip(",;") or (not terms and _HEADING.fullmatch(content)):
            continue
        match = _TERMS[0].fullmatch(content) or _TERMS[1].fullmatch(content)
        if match is None:
            raise FermiscopeError(
                f"line {number}: {content[:40]!r} is not a Pauli term such as '0.5 [X0 Z1]' or '0.5 XZ'"
            )
        where = f"line {number}"
        terms.append((where, match["label"], _coefficient(where, match["value"])))
        unfinished = bool(match["more"])
    if unfinished:
        raise FermiscopeError(f"{terms[-1][0]}: the sum ends with +; is the file cut short?")
    return terms


def _to_sum(terms: list[Term], label_order: LabelOrder | None, qubits: int | None) -> PauliSum:
    if not terms:
        raise FermiscopeError("there are no terms")
    if label_order is not None:
        require_choice("label order", label_order, LABEL_ORDERS)
    dense = [(where, label) for where, label, _ in terms if label.isalpha()]
    if any(label.strip("I") for _, label in dense) and label_order is None:
        raise FermiscopeError(
            f"is qubit 0 the first or the last letter of {dense[-1][1][:20]}? Give --label-order qubit-0-first, "
            "or qubit-0-last as in Qiskit"
        )
    width = len(dense[0][1]) if dense else 0
    for where, label in dense:
        if len(label) != width:
            raise FermiscopeError(f"{where}: the label has {len(label)} letters, but the first one has {width}")
    sparse = []
    for where, label, value in terms:
        if label.isalpha():
            letters = label if label_order == "qubit-0-first" else label[::-1]
            factors = list(enumerate(letters))
        else:
            factors = [(int(factor[1:]), factor[0]) for factor in re.findall(_FACTOR, label)]
        if len(dict(factors)) < len(factors):
            raise FermiscopeError(f"{where}: the term names a qubit twice")
        sparse.append((factors, value))
    return PauliSum.from_sparse_terms(sparse, qubits=qubits)
