"""A mapping or list of observables, as one request."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import inf, prod
from numbers import Number
from typing import Any

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_real, some
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.plans.spin_order import on_register
from fermiscope.plans.targets import Observable, Observables, qubits_of
from fermiscope.strategies.request import Request
from fermiscope.workflows.inputs import as_target

_HAMILTONIAN_NAMES = ("energy", "hamiltonian")

Several = Mapping[str, Any] | list[Any] | tuple[Any, ...]
Requester = Callable[[Any, Mapping[str, object]], Request]


def is_several(given: object) -> bool:
    """Whether this holds observables. Terms, as (label, coefficient) pairs or as a mapping, are one observable."""
    if type(given) not in (list, tuple, np.ndarray) and not isinstance(given, Mapping):
        return False
    members = list(given.values()) if isinstance(given, Mapping) else list(given)  # type: ignore[call-overload]
    return not any(_is_a_term(member) for member in members)


def _is_a_term(member: object) -> bool:
    if isinstance(member, tuple | list):
        return any(isinstance(part, Number) for part in member)
    return isinstance(member, Number) or (isinstance(member, np.ndarray) and member.dtype != object)


def several_request(given: Any, options: Mapping[str, Any], request_for: Requester) -> Request:
    """`request_for` makes the request of one target."""
    entries = dict(given) if isinstance(given, Mapping) else {str(i): entry for i, entry in enumerate(given)}
    if not entries or not all(isinstance(name, str) for name in entries):
        raise FermiscopeError("give at least one observable, in a list or in a mapping from names")
    shapes, members = zip(*(_flattened(name, entry) for name, entry in entries.items()), strict=True)
    labelled = [(name, member) for name, own in zip(entries, members, strict=True) for member in own]
    operators = _on_one_register(labelled, options.get("qubits"))
    precisions = _precisions(options.get("precision"), dict(zip(entries, shapes, strict=True)))

    own_options = {**options, "precision": None if precisions is None else float(precisions.min())}
    if isinstance(options.get("proxy"), MolecularHamiltonian):
        hamiltonian = own_options.pop("proxy")
        _require_qubits("the proxy", hamiltonian, qubits_of(operators[0]))
    else:
        hamiltonian = _hamiltonian_among([name for name, _ in labelled], operators)
    request = request_for(hamiltonian, own_options)
    problem = request.problem
    operators = [
        problem.observable if each is hamiltonian else on_register(each, problem.register) for each in operators
    ]
    observables = Observables(tuple(entries), shapes, tuple(operators), precisions)
    return replace(request, observables=observables)


def _flattened(name: str, entry: Any) -> tuple[tuple[int, ...], list[Any]]:
    """The shape of an entry that may be nested lists, and its observables in order."""
    if isinstance(entry, Mapping) or not is_several(entry):
        return (), [entry]
    parts = [_flattened(name, part) for part in entry]
    if len({shape for shape, _ in parts}) != 1:
        raise FermiscopeError(f"the observables under {name!r} do not form an array: it is empty or ragged")
    return (len(parts), *parts[0][0]), [member for _, members in parts for member in members]


def _on_one_register(labelled: list[tuple[str, Any]], qubits: int | None) -> list[Observable]:
    """An operator that does not list its idle qubits takes the width of the widest."""

    def converted(name: str, member: Any, width: int | None) -> Observable:
        try:
            operator = as_target(member, width)
        except FermiscopeError as error:
            raise type(error)(f"the observable {name!r}: {error}") from None
        if not isinstance(operator, Observable):
            raise FermiscopeError(f"{name!r} is an RDM, which needs a plan of its own")
        return operator

    operators = [converted(name, member, qubits) for name, member in labelled]
    widest = max(map(qubits_of, operators))
    for position, (name, member) in enumerate(labelled):
        if qubits_of(operators[position]) < widest:
            operators[position] = converted(name, member, widest)
            _require_qubits(f"the observable {name!r}", operators[position], widest)
    return operators


def _require_qubits(what: str, operator: Observable, qubits: int) -> None:
    if qubits_of(operator) != qubits:
        raise FermiscopeError(f"{what} is on {qubits_of(operator)} qubits, but the plan is for {qubits}")


def _hamiltonian_among(names: list[str], operators: list[Observable]) -> Observable:
    """The one that is named so, or else the first that knows its electrons, or else the first."""
    named = [operator for name, operator in zip(names, operators, strict=True) if name.lower() in _HAMILTONIAN_NAMES]
    with_electrons = [operator for operator in operators if getattr(operator, "electrons", None) is not None]
    return (named or with_electrons or operators)[0]


def _precisions(given: Any, shapes: dict[str, tuple[int, ...]]) -> Array | None:
    """(observables,), from one number or from one for each entry."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        if given.keys() != shapes.keys():
            raise FermiscopeError(f"precision needs one number for each of {some(list(shapes), 12)}, and no other")
        by_entry = [given[name] for name in shapes]
    elif np.ndim(given):
        by_entry = list(given)
        if len(by_entry) != len(shapes):
            raise FermiscopeError(f"precision has {len(by_entry)} numbers, for {len(shapes)} observables")
    else:
        by_entry = [given] * len(shapes)
    checked = [require_real("precision", precision, 1e-100, inf) for precision in by_entry]
    return np.repeat(checked, [prod(shape) for shape in shapes.values()])
