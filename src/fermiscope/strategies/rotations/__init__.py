"""Strategies that rotate the orbitals and read their occupations."""
