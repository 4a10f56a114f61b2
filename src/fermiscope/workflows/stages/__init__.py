"""Measuring in stages, where the counts of each stage decide the shots of the next."""
