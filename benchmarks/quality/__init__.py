"""How good the results are, in simulated time."""
