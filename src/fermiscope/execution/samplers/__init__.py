"""Compiling for Qiskit's samplers and backends, and their jobs."""
