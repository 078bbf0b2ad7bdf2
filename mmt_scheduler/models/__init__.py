"""Learning curves, run time, and what tenants learn from each other."""
