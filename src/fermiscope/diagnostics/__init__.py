"""Checks that find mistakes in counts, such as reversed bits or exchanged circuits."""
