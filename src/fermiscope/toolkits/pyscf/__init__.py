"""A solver for PySCF's active spaces, and operators from its molecules."""
