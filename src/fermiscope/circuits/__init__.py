"""Settings compiled to Qiskit circuits."""
