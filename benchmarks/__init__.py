"""Simulated pools on which the scheduler is compared with its peers. See docs/benchmarks.md.

Syne Tune 0.13's interpreter imports this package too, so only the command line may need more than that environment has.
"""
