"""Post-selection, or symmetry verification: dropping the shots that lack the state's electron counts or parity."""

import numpy as np

from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.operators.molecular import Electrons
from fermiscope.plans.counts import Shots
from fermiscope.plans.design import Design
from fermiscope.settings.conservation import Check


def checks_of(design: Design, electrons: Electrons | None, parity: int | None) -> list[list[Check]]:
    """What the outcomes of each setting must pass, for a state with these electrons, or else with this parity."""
    if electrons is not None:
        parity = sum(electrons) % 2
    if parity is None:
        raise FermiscopeError("post-selection needs the electron counts (--electrons) or their parity (--parity)")
    checks = [design.settings.checks(s, design.register, electrons, parity) for s in range(len(design.settings))]
    if not any(checks):
        warn("no setting of this plan conserves parity or electron counts, so post-selection keeps every shot")
    return checks


def selected(design: Design, shots: Shots, checks: list[list[Check]]) -> Shots:
    """The shots of all the design's circuits that pass their setting's checks."""
    tallies = shots.tallies.copy()
    settings = np.concatenate([design.settings_of(preparation) for preparation in design.preparations])
    for circuit, setting in enumerate(settings.tolist()):
        entries = slice(shots.starts[circuit], shots.starts[circuit + 1])
        for check in checks[setting]:
            tallies[entries] *= check.passes(shots.outcomes[entries])
    return shots.retallied(tallies)
