"""Gaussian processes on plain arrays. Everything here minimises.

SciPy's subpackages load at first use, so that reading a journal does not wait for them.
"""
