"""Getting counts, from the built-in simulator or any Qiskit sampler."""
