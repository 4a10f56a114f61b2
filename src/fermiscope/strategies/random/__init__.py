"""Strategies that draw their circuits at random."""
