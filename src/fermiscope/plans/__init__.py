"""Targets, settings, plans, counts and the allocation of shots."""
