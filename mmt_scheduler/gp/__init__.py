"""Gaussian processes on plain arrays. Everything here minimises."""
