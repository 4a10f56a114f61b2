"""Strategies that sort the terms of a Pauli sum into groups."""
