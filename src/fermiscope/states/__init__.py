"""Exact and approximate states, and the outcome statistics of a setting on them."""
