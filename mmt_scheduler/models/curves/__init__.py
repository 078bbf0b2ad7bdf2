"""One tenant's learning curves, and what is forecast from them."""
