"""States and preparation circuits in files: .npy, .npz, .qasm and .qpy."""

import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.files import FilePath, about, read_text
from fermiscope.states.gaussian import GaussianState

SUFFIXES = (".npy", ".npz", ".qasm", ".qasm2", ".qasm3", ".qpy")
_STATE_BYTES = 16 * 2**limits.DENSE_QUBITS + 4096


def read_state(path: FilePath) -> Any:
    """An array, a `GaussianState` for an .npz whose one array is named "covariance", or a circuit."""
    suffix = Path(path).suffix.lower()
    with about(path):
        if suffix.startswith(".q"):
            return _read_circuit(path, suffix)
        limits.require_within("bytes in a state", Path(path).stat().st_size, _STATE_BYTES)
        try:
            stored = np.load(path, mmap_mode="r", allow_pickle=False)
            if isinstance(stored, np.ndarray):
                return np.array(stored)
            with stored:
                limits.require_within(
                    "bytes in a state", sum(item.file_size for item in stored.zip.infolist()), _STATE_BYTES
                )
                if len(stored.files) != 1:
                    raise FermiscopeError(f"a state file holds one array, not {len(stored.files)}")
                return (
                    GaussianState(stored["covariance"]) if stored.files == ["covariance"] else stored[stored.files[0]]
                )
        except FermiscopeError:
            raise
        except (ValueError, EOFError, MemoryError, zipfile.BadZipFile) as error:
            raise FermiscopeError("this is not an array of numbers as numpy.save writes it") from error


def _read_circuit(path: FilePath, suffix: str) -> Any:
    from qiskit import qasm2, qasm3, qpy
    from qiskit.exceptions import MissingOptionalLibraryError

    try:
        if suffix == ".qpy":
            with Path(path).open("rb") as stream:
                (circuit,) = qpy.load(stream)
            return circuit
        text = read_text(path)
        widths = re.findall(r"qreg\s+\w+\s*\[\s*(\d{1,18})|qubit\s*\[\s*(\d{1,18})", text)
        limits.require_within("qubits", sum(int(a or b) for a, b in widths), limits.QUBITS)
        if re.search(r"OPENQASM\s+3", text):
            return qasm3.loads(text)
        return qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    except MissingOptionalLibraryError as error:
        raise FermiscopeError("reading OpenQASM 3 needs the package qiskit-qasm3-import") from error
    except (FermiscopeError, OSError):
        raise
    except Exception as error:  # the three parsers raise many unrelated kinds
        raise FermiscopeError(f"this is not one readable circuit: {' '.join(str(error).split())[:120]}") from error
