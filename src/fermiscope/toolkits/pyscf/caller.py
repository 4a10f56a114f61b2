"""The PySCF method that is calling the solver.

PySCF does not tell its solver which method it serves, nor where one run ends and the next begins. So both are read
from the call stack.
"""

import inspect
from dataclasses import dataclass
from types import FrameType
from typing import Any

from fermiscope.base.errors import FermiscopeError
from fermiscope.base.foreign import class_names
from fermiscope.toolkits.pyscf.states import NEEDS_A_VECTOR


@dataclass(frozen=True)
class Run:
    """One call of a method's `kernel`. Two are equal only if they are the same call."""

    frame: FrameType | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Run, ()  # a frame cannot be copied, and a copy of the solver has no run

    @classmethod
    def current(cls) -> "Run":
        """The outermost, since a solvent runs CASCI many times. It has no frame if the solver is called directly."""
        found = None
        frame = inspect.currentframe()
        while frame is not None:
            is_a_kernel = frame.f_code.co_name == "kernel" and frame.f_globals.get("__name__", "").startswith("pyscf.")
            if is_a_kernel and "pyscf.CASBase" in class_names(frame.f_locals.get("self")):
                found = frame
            frame = frame.f_back
        return cls(found)

    @property
    def method(self) -> Any:
        return None if self.frame is None else self.frame.f_locals["self"]


def require_supported(method: Any) -> None:
    """What would fail only after the shots are spent."""
    if method is None:
        return
    kinds = class_names(method)
    if getattr(method, "chk_ci", False):
        raise FermiscopeError(
            "a measured state has no CI vector for a checkpoint; leave chk_ci off, and it keeps the rest"
        )
    if any(kind.__module__ == "pyscf.mcscf.newton_casscf" for kind in type(method).__mro__):
        raise FermiscopeError(f"PySCFSolver does not support {NEEDS_A_VECTOR}")
    if kinds & {"pyscf._LPDFT", "pyscf._MSPDFT"}:
        raise FermiscopeError("multi-state PDFT needs transition densities, which PySCFSolver does not measure")
    if "pyscf.StateAverageMCSCFSolver" in kinds and not hasattr(method.fcisolver, "weights"):
        raise FermiscopeError("for state averaging, set the solver first and call state_average_ after that")
