"""Pauli sums as text or JSON. docs/input-details.md shows the forms."""

import re
from typing import Any

from fermiscope.base.errors import FermiscopeError, require_choice, require_integer, warn
from fermiscope.base.files import FilePath, about, read_text
from fermiscope.formats.hamiltonians.pauli_json import json_terms
from fermiscope.formats.hamiltonians.pauli_lines import text_terms
from fermiscope.formats.hamiltonians.pauli_terms import FACTOR, Term
from fermiscope.formats.tables import Cell, parse_numbers, undecorated
from fermiscope.operators.pauli import LABEL_ORDERS, LabelOrder, PauliSum

JSON_START = re.compile(r"\s*(\{|\[\s*[\[{])")

_ORDER = re.compile(r"^\W*label[-_ ]order\s*[:=]\s*([^\s,;\"]+).*", re.IGNORECASE | re.MULTILINE)
_BRACKETED = re.compile(r"\(\s*[0-9.,][0-9.,]*(?:[eEdD][+-]?[0-9]+)?\s*\)")


def read_pauli_sum(path: FilePath, *, label_order: LabelOrder | None = None, qubits: int | None = None) -> PauliSum:
    """Read one term a line, a table, or JSON.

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
    text = undecorated(text)
    if JSON_START.match(text):
        terms, stated_order, stated_qubits = json_terms(text)
        qubits = qubits or stated_qubits
    else:
        order_comment = _ORDER.search(text)
        if order_comment:
            stated_order = order_comment[1]
        terms = text_terms(_ORDER.sub("", text))
    if stated_order and label_order and stated_order != label_order:
        raise FermiscopeError(f"the file says that its label order is {stated_order}, not {label_order}")
    if qubits is not None:
        qubits = require_integer("qubits", qubits, 1)
    return _to_sum(terms, stated_order or label_order, qubits)


def _coefficients(terms: list[Term]) -> list[complex]:
    cells = [Cell(term.where, part) for term in terms for part in (term.value, term.imaginary)]
    if _brackets_are_negative(terms):
        cells = [Cell(where, f"-{text}" if _BRACKETED.fullmatch(text) else text) for where, text in cells]
    parts = parse_numbers(cells, "a coefficient")
    return [real + 1j * imaginary for real, imaginary in zip(parts[0::2], parts[1::2], strict=True)]


def _brackets_are_negative(terms: list[Term]) -> bool:
    """A spreadsheet writes (0.25) for -0.25, and a program may bracket every number."""
    unsigned = [term for term in terms if term.in_cell and _BRACKETED.fullmatch(term.value)]
    others = [term.value for term in terms if not _BRACKETED.fullmatch(term.value)]
    if not unsigned or any("(" in value for value in others):
        return False
    where = unsigned[0].where
    value = unsigned[0].value[:30]
    if not others or any(other.startswith("-") for other in others):
        raise FermiscopeError(f"{where}: the brackets of {value} may mean a negative; write its sign instead")
    warn(f"{where}: {value} is read as negative, as spreadsheets write it")
    return True


def _to_sum(terms: list[Term], label_order: LabelOrder | None, qubits: int | None) -> PauliSum:
    if not terms:
        raise FermiscopeError("there are no terms")
    if label_order is not None:
        require_choice("label order", label_order, LABEL_ORDERS)
    coefficients = _coefficients(terms)
    labels = [term.label.upper().replace(" ", "") for term in terms]
    words = [(term.where, label) for term, label in zip(terms, labels, strict=True) if label.isalpha()]
    if any(word.strip("I") for _, word in words) and label_order is None:
        raise FermiscopeError(
            f"is qubit 0 the first or the last letter of {words[-1][1][:20]}? Give --label-order qubit-0-first, "
            "or qubit-0-last as in Qiskit, or put '# label-order: qubit-0-first' in a text file"
        )
    words = [(where, word) for where, word in words if word != "I"]  # the identity, on any number of qubits
    width = len(words[0][1]) if words else 0
    for where, word in words:
        if len(word) != width:
            raise FermiscopeError(f"{where}: the label has {len(word)} letters, but the first one has {width}")
    sparse = []
    for term, label, value in zip(terms, labels, coefficients, strict=True):
        if label.isalpha():
            letters = label if label_order == "qubit-0-first" else label[::-1]
            factors = list(enumerate(letters))
        else:
            factors = [(int(factor[1:].strip("_()")), factor[0]) for factor in re.findall(FACTOR, label)]
        if len(dict(factors)) < len(factors):
            raise FermiscopeError(f"{term.where}: the term names a qubit twice")
        sparse.append((factors, value))
    return PauliSum.from_sparse_terms(sparse, qubits=qubits)
