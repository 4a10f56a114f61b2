"""`covering-array`: few Pauli words that hold every operator on k qubits."""

from fermiscope.schedules.covering_arrays import covering_array
from fermiscope.strategies.covering.demands import from_words
from fermiscope.strategies.request import Draft, Request


def draft(request: Request) -> Draft:
    return from_words(request, covering_array)
