"""What the benchmarks share: problems, methods, the simulation, scoring and tables."""
