"""The circuits and devices of PennyLane, Cirq, Braket and pytket. Each is imported only once it is used."""
