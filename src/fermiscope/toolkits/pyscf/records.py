"""Where the solver keeps each plan and its counts, so that a program that is run again pays only for what is new."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fermiscope.formats.counts.counts_file import open_journal
from fermiscope.formats.plans.plan_file import load_plan, save_plan
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.plans.plan import Plan

# PySCF's integrals differ in their last digits from one run to the next.
_DECIMALS = 6


@dataclass(frozen=True)
class Record:
    """The two files of one measurement. `stem` is their path without its ending."""

    stem: Path

    @classmethod
    def of(cls, folder: Path, number: int, hamiltonian: MolecularHamiltonian, conditions: str) -> "Record":
        """Named after its place in the program, the integrals, and the `conditions` that also decide the counts."""
        digest = hashlib.sha256(f"{hamiltonian.electrons} {conditions}".encode())
        for integrals in (hamiltonian.one_body, hamiltonian.two_body):
            digest.update((np.round(integrals, _DECIMALS) + 0.0).tobytes())  # the sum turns -0.0 into 0.0
        return cls(folder / f"{number}-{digest.hexdigest()[:12]}")

    def plan(self, make: Callable[[], Plan]) -> Plan:
        """The saved plan, or else a new one, which is saved."""
        file = self.stem.with_suffix(".plan.json")
        if not file.is_file():
            save_plan(make(), file)
        return load_plan(file)

    def counts_file(self, plan: Plan) -> Path:
        """It is created without the exact label of the state, which a rounding error would change."""
        file = self.stem.with_suffix(".counts.jsonl")
        with open_journal(file, plan.design, None):
            return file
