"""Qiskit's estimator interface."""
