"""Orbital rotations whose weights cancel the noise of their own gates."""
