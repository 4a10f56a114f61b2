"""The terms of a Pauli sum in JSON, bare or wrapped in metadata."""

from typing import Any, NamedTuple

from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.base.files import parse_json
from fermiscope.formats.hamiltonians.pauli_terms import CONSTANT, NUCLEAR_ENERGY, Term, is_label, named_columns
from fermiscope.formats.tables import column_name

_QUBITS = ("qubits", "n qubits", "num qubits", "nqubits", "number of qubits")
_MAIN_KEYS = ("terms", "paulis", "hamiltonian", "qubit hamiltonian")
_DEEPEST = 6


class Pairs(list[tuple[str, Any]]):
    """A JSON object that keeps repeated keys, which are repeated terms."""


class Document(NamedTuple):
    """The label order and the qubits are whatever the file says, unchecked."""

    terms: list[Term]
    label_order: Any
    qubits: Any


def json_terms(text: str) -> Document:
    listing, metadata = _unwrapped(parse_json(text, Pairs))
    terms = _terms(listing)
    fields = {column_name(key): value for key, value in metadata}
    for key, value in metadata:
        if type(value) in (int, float) and value:
            terms += _stated_constant(key, value, terms)
    qubits = next((fields[name] for name in _QUBITS if name in fields), None)
    if isinstance(qubits, str) and qubits.isdecimal():
        qubits = float(qubits)
    return Document(terms, fields.get("label order"), qubits)


def _stated_constant(key: str, value: float, terms: list[Term]) -> list[Term]:
    name = column_name(key)
    if name in ("scale", "factor", "coeff", "coefficient"):
        if value != 1:
            raise FermiscopeError(f"the key {key[:40]!r} may change the coefficients; multiply it in and remove it")
    elif NUCLEAR_ENERGY.search(name):
        warn(f"the key {key[:40]!r} is not added to the energy; if the terms lack it, add it as the identity's")
    elif CONSTANT.search(name):
        if any(not set(term.label.upper()) & set("XYZ") for term in terms):
            raise FermiscopeError(f"the identity term may or may not include the key {key[:40]!r}; keep one of them")
        return [Term(f"the key {key[:40]!r}", "", repr(value))]
    return []


def _unwrapped(document: Any) -> tuple[Any, list[tuple[str, Any]]]:
    """The list or object of terms, and the other keys of the objects around it."""
    metadata: list[tuple[str, Any]] = []
    while isinstance(document, Pairs):
        if any(is_label(key) for key, _ in document):
            remarks = [(key, value) for key, value in document if _is_remark(key, value)]
            return Pairs(pair for pair in document if pair not in remarks), metadata + remarks
        zipped = _zipped(document)
        if zipped is not None:
            return zipped, metadata + document
        holders = [(key, value) for key, value in document if _holds_terms(value, _DEEPEST)]
        named = [(key, value) for key, value in document if column_name(key) in _MAIN_KEYS and isinstance(value, list)]
        chosen = [pair for pair in holders if pair in named] or holders or named
        if len(chosen) > 1:
            raise FermiscopeError(f"both {chosen[0][0][:30]!r} and {chosen[1][0][:30]!r} hold terms; keep one")
        if not chosen:
            break
        for pair in document:
            if pair is not chosen[0] and not _holds_terms(pair[1], _DEEPEST):
                metadata += pair[1] if isinstance(pair[1], Pairs) else [pair]
        document = chosen[0][1]
    return document, metadata


def _is_remark(key: str, value: Any) -> bool:
    """Among labels, a key with a number may be a mistyped label."""
    if is_label(key) or not key.strip():
        return False
    name = column_name(key)
    if name in _QUBITS or CONSTANT.search(name) or NUCLEAR_ENERGY.search(name):
        return True
    if isinstance(value, Pairs):
        return not dict(value).keys() & {"real", "imag"}
    return isinstance(value, str) and not value.lstrip("(+-.")[:1].isdigit()


def _holds_terms(value: Any, depth: int) -> bool:
    if not isinstance(value, list | tuple) or not depth:
        return False
    return any(is_label(part) or _holds_terms(part, depth - 1) for part in value[:50] if part != "") and bool(
        depth < _DEEPEST or any(isinstance(part, list | tuple) for part in value[:1])
    )


def _zipped(document: Pairs) -> list[Any] | None:
    """From a list of labels beside a list of coefficients."""
    lists = [(key, value) for key, value in document if type(value) is list and value]
    columns = named_columns("the JSON", [key for key, _ in lists], [value[0] for _, value in lists])
    if columns is None or not isinstance(lists[columns.label][1][0], str):
        return None
    used = [lists[place] for place in columns if place is not None]
    if len({len(value) for _, value in used}) > 1:
        raise FermiscopeError(f"the lists {used[0][0][:30]!r} and {used[1][0][:30]!r} differ in length")
    keys = [key for key, _ in used]
    return [Pairs(zip(keys, row, strict=True)) for row in zip(*(value for _, value in used), strict=True)]


def _terms(listing: Any) -> list[Term]:
    if not isinstance(listing, list):
        raise FermiscopeError("the terms must be a JSON object or list")
    return [_term(f"term {number}", entry) for number, entry in enumerate(listing, 1)]


def _term(where: str, entry: Any) -> Term:
    parts = entry
    if isinstance(entry, Pairs):
        parts = [value for _, value in entry]
        columns = named_columns(where, [key for key, _ in entry], parts)
        if columns is not None:
            value = parts[columns.value]
            if columns.imaginary is not None:
                value = [value, parts[columns.imaginary]]
            parts = [parts[columns.label], value]
        elif len(entry) == 1:
            parts = entry[0]
    if isinstance(parts, list | tuple) and len(parts) in (2, 3):
        for label, *numbers in (parts, [parts[-1], *parts[:-1]]):
            if is_label(label) or label == "":
                value = numbers[0] if len(numbers) == 1 else numbers
                return Term(where, label.strip(), *_real_and_imaginary(where, value))
    raise FermiscopeError(
        f"{where}: {str(entry)[:40]} is not a Pauli label with a coefficient; a Hamiltonian's file is a Pauli sum, "
        "FCIDUMP, a geometry or one that OpenFermion saved"
    )


def _real_and_imaginary(where: str, value: Any) -> tuple[str, str]:
    parts = [value, 0]
    if isinstance(value, Pairs):
        named = dict(value)
        if named and len(named) == len(value) and named.keys() <= {"real", "imag"}:
            parts = [named.get("real", 0), named.get("imag", 0)]
    elif isinstance(value, list) and len(value) == 2:
        parts = value
    if not all(type(part) in (int, float, str) for part in parts):
        raise FermiscopeError(f"{where}: {str(value)[:30]!r} is not a coefficient")
    return str(parts[0]), str(parts[1])
