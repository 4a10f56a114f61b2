"""The kinds of basis change, one module for each. One object holds all of a plan's settings as arrays.

A setting fixes what every outcome bit means, signs included, so saved counts keep their meaning
however the circuits are compiled. docs/formats.md gives each kind's definition.
"""
