"""Counts files, and other tools' histograms."""
