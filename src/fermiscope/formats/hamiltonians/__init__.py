"""Operators from files and from other libraries' objects."""
