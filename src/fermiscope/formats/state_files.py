"""States and preparation circuits in files: NumPy's, OpenQASM and QPY, told apart by their content."""

import re
import zipfile
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fermiscope.base import limits
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.files import FilePath, about, read_text
from fermiscope.states.gaussian import GaussianState

StateFile = Literal["numpy", "qpy", "qasm"]

_KINDS: dict[str, StateFile] = {
    ".npy": "numpy",
    ".npz": "numpy",
    ".qasm": "qasm",
    ".qasm2": "qasm",
    ".qasm3": "qasm",
    ".qpy": "qpy",
}
SUFFIXES = tuple(_KINDS)
_STATE_BYTES = 16 * 2**limits.DENSE_QUBITS + 4096
# PennyLane writes this into OpenQASM 2, which has no such statement. No measurement can see it.
_GLOBAL_PHASE = re.compile(r"^\s*gphase\s*\([^;]*;", re.MULTILINE)


def kind_of_state_file(path: FilePath) -> StateFile | None:
    """By its first bytes, and failing that by its name."""
    with about(path):
        start = b""
        if Path(path).is_file():
            with Path(path).open("rb") as stream:
                start = stream.read(4096)
    if start.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        return "numpy"
    if start.startswith(b"QISKIT"):
        return "qpy"
    if re.search(rb"OPENQASM\s+[23]", start.replace(b"\0", b"")):
        return "qasm"
    return _KINDS.get(Path(path).suffix.lower())


def read_state(path: FilePath) -> Any:
    """An array, a `GaussianState` for an .npz whose one array is named "covariance", or a circuit."""
    kind = kind_of_state_file(path)
    with about(path):
        if kind in ("qasm", "qpy"):
            return _read_circuit(path, kind)
        limits.require_within("bytes in a state", Path(path).stat().st_size, _STATE_BYTES)
        try:
            return _read_arrays(path)
        except FermiscopeError:
            raise
        except (ValueError, EOFError, MemoryError, zipfile.BadZipFile) as error:
            raise FermiscopeError("this is not an array of numbers as numpy.save writes it") from error


def _read_arrays(path: FilePath) -> Any:
    stored = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(stored, np.ndarray):
        return np.array(stored)
    with stored:
        unpacked_size = sum(item.file_size for item in stored.zip.infolist())
        limits.require_within("bytes in a state", unpacked_size, _STATE_BYTES)
        if len(stored.files) != 1:
            raise FermiscopeError(f"a state file holds one array, not {len(stored.files)}")
        (name,) = stored.files
        if name == "covariance":
            return GaussianState(stored[name])
        return stored[name]


def _read_circuit(path: FilePath, kind: StateFile) -> Any:
    from qiskit import qasm2, qasm3, qpy
    from qiskit.exceptions import MissingOptionalLibraryError

    try:
        if kind == "qpy":
            with Path(path).open("rb") as stream:
                (circuit,) = qpy.load(stream)
            return circuit
        text = read_text(path)
        widths = re.findall(r"qreg\s+\w+\s*\[\s*(\d{1,18})|qubit\s*\[\s*(\d{1,18})", text)
        limits.require_within("qubits", sum(int(a or b) for a, b in widths), limits.QUBITS)
        if re.search(r"OPENQASM\s+3", text):
            return qasm3.loads(text)
        return qasm2.loads(_GLOBAL_PHASE.sub("", text), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    except MissingOptionalLibraryError as error:
        raise FermiscopeError("reading OpenQASM 3 needs the package qiskit-qasm3-import") from error
    except (FermiscopeError, OSError):
        raise
    except Exception as error:  # the three parsers raise many unrelated kinds
        raise FermiscopeError(f"this is not one readable circuit: {' '.join(str(error).split())[:120]}") from error
