"""What OpenFermion saves: MolecularData as HDF5, and operators as text or in Python's marshal format."""

import io
import re
import struct
from typing import Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.errors import FermiscopeError
from fermiscope.formats.tables import Cell, content_lines, parse_numbers
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.spin_orders import with_usual_order

HDF5_START = b"\x89HDF\r\n\x1a\n"
MARSHAL_START = re.compile(rb"[)\xa9]\x02[zZ\xfa\xda].[A-Za-z]+Operator[{\xfb]", re.DOTALL)
LADDER_TERM = re.compile(r"\[[0-9 ]*[0-9]\^")

_LADDER_LINE = re.compile(r"(?P<value>[^\[]+)\[(?P<factors>(?:\s*[0-9]{1,9}\^?(?![0-9]))*)\s*\]\s*(?P<more>\+?)")
_REMEMBERED = 0x80  # marshal's flag on an object that a later one refers to
_DEEPEST = 6


def parse_molecular_data(content: bytes) -> MolecularHamiltonian:
    try:
        import h5py
    except ImportError:
        raise FermiscopeError("reading HDF5 needs the package h5py; install fermiscope with its hdf5 extra") from None
    try:
        with h5py.File(io.BytesIO(content)) as file:
            if "two_body_integrals" not in file:
                raise FermiscopeError(
                    "this HDF5 file is not OpenFermion's MolecularData; open it with the program that wrote it, "
                    "and pass that object or write an FCIDUMP file"
                )
            limits.require_within("two-electron integrals", file["two_body_integrals"].size, limits.ORBITALS**4)
            limits.require_within("one-electron integrals", file["one_body_integrals"].size, limits.ORBITALS**2)
            one_body = np.asarray(file["one_body_integrals"])
            two_body = np.asarray(file["two_body_integrals"])
            if two_body.ndim != 4:
                raise FermiscopeError("the MolecularData has no integrals; run a calculation on it and save it again")
            constant = float(file["nuclear_repulsion"][()])
            total = int(file["n_electrons"][()])
            unpaired = int(file["multiplicity"][()]) - 1
    except FermiscopeError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError) as error:
        raise FermiscopeError(f"the HDF5 file is damaged ({str(error)[:80]})") from error
    if (total + unpaired) % 2:
        raise FermiscopeError(f"{total} electrons cannot have the multiplicity {unpaired + 1}")
    electrons = ((total + unpaired) // 2, (total - unpaired) // 2)
    notes = ("OpenFermion's MolecularData, with interleaved spins",)
    return MolecularHamiltonian(one_body, two_body.transpose(0, 3, 1, 2), constant, electrons, "interleaved", notes)


def parse_ladder_text(text: str, modes: int | None) -> MajoranaSum:
    """A FermionOperator as it prints, such as "0.5 [1^ 0] +"."""
    ladders = []
    values = []
    is_unfinished = False
    for number, line in content_lines(text):
        if line.strip() == "FermionOperator:":
            continue
        match = _LADDER_LINE.fullmatch(line.strip())
        if match is None:
            raise FermiscopeError(f"line {number}: {line[:40]!r} is not a fermionic term such as '0.5 [1^ 0]'")
        factors = re.findall(r"([0-9]+)(\^?)", match["factors"])
        ladders.append([(int(mode), len(dagger)) for mode, dagger in factors])
        values.append(Cell(f"line {number}", match["value"]))
        is_unfinished = bool(match["more"])
    if is_unfinished:
        raise FermiscopeError(f"{values[-1].where}: the sum ends with +; is the file cut short?")
    terms = zip(ladders, parse_numbers(values, "a coefficient"), strict=True)
    return with_usual_order(MajoranaSum.from_ladder_terms(terms, modes=modes), "interleaved")


def parse_marshalled(content: bytes, qubits: int | None) -> PauliSum | MajoranaSum:
    """What `save_operator` writes by default."""
    try:
        kind, saved = _Marshalled(content).read(_DEEPEST)
        terms = []
        for factors, value in saved:
            terms.append(([(int(site), action) for site, action in factors], complex(value)))
    except (ValueError, TypeError, IndexError, OverflowError, struct.error) as error:
        raise FermiscopeError("OpenFermion's saved operator is damaged or cut short; save it again") from error
    if kind == "QubitOperator":
        return PauliSum.from_sparse_terms(terms, qubits=qubits)
    if kind != "FermionOperator" or any(action not in (0, 1) for factors, _ in terms for _, action in factors):
        raise FermiscopeError(f"OpenFermion saved this as a {kind[:30]}, which is not of qubits or fermions")
    return with_usual_order(MajoranaSum.from_ladder_terms(terms, modes=qubits), "interleaved")


class _Marshalled:
    """Reads the few types that an operator holds. Python's own reader is not safe on files from elsewhere."""

    def __init__(self, content: bytes) -> None:
        self._stream = io.BytesIO(content)
        self._remembered: list[Any] = []

    def _unpack(self, layout: str) -> Any:
        return struct.unpack(layout, self._stream.read(struct.calcsize(layout)))[0]

    def read(self, depth: int) -> Any:
        if not depth:
            raise ValueError("nested too deeply")
        code = self._unpack("B")
        if not code & _REMEMBERED:
            return self._value(chr(code), depth)
        place = len(self._remembered)
        self._remembered.append(None)
        self._remembered[place] = self._value(chr(code - _REMEMBERED), depth)
        return self._remembered[place]

    def _value(self, kind: str, depth: int) -> Any:
        if kind == "0":  # the end of a dictionary
            return None
        if kind == "r":
            return self._remembered[self._unpack("<I")]
        if kind == "i":
            return self._unpack("<i")
        if kind == "g":
            return self._unpack("<d")
        if kind == "y":
            return complex(self._unpack("<d"), self._unpack("<d"))
        if kind == "s":  # a NumPy integer is saved as its bytes
            return int.from_bytes(self._stream.read(min(self._unpack("<I"), 8)), "little")
        if kind in "zZ":
            return self._stream.read(self._unpack("B")).decode()
        if kind in ")(":
            length = self._unpack("B" if kind == ")" else "<I")
            return tuple(self.read(depth - 1) for _ in range(length))
        if kind == "{":
            keys = iter(lambda: self.read(depth - 1), None)
            return [(key, self.read(depth - 1)) for key in keys]
        raise ValueError(f"unknown type {kind!r}")
