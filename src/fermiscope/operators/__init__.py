"""Majorana, Pauli and molecular operators as arrays, with encodings and symmetries."""
