"""How large an RDM's error bars can be, known before any shot is taken."""

import numpy as np

from fermiscope.base.arrays import Array, words
from fermiscope.estimation.pooling import tally
from fermiscope.estimation.tally import Tallier
from fermiscope.estimation.tensors import packed_rdm
from fermiscope.estimation.uncertainty import Expectations
from fermiscope.operators.spaces import MajoranaSpace
from fermiscope.plans.counts import Shots
from fermiscope.plans.readings import reader_for
from fermiscope.plans.settings import Settings
from fermiscope.plans.targets import RDM, Register


def worst_error_bound(target: RDM, settings: Settings, register: Register, shots: Array) -> float:
    """The largest standard error that any element can have on any state; NaN if one is not covered."""
    count, space = len(settings), target.space
    signatures = (
        space.signatures(np.arange(register.qubits)) if isinstance(space, MajoranaSpace) else space.signatures()
    )
    tallier = Tallier(reader_for(settings, register, space), signatures)
    blank = Shots(np.arange(count + 1), np.zeros((count, words(settings.width)), np.uint64), shots)
    bounds = Expectations.worst_case(tally(tallier, settings, blank, None)).with_zeros(~target.needed())
    return float(
        np.max([packed_rdm(target, k, bounds, signless=True).std_error.max() for k in range(1, target.order + 1)])
    )
