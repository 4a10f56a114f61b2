"""Strategies whose fixed schedule of circuits covers every operator of an RDM."""
