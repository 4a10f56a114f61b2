"""Combinatorics on integers alone: which indices to measure together."""
