"""``mmt demo``: its tenants, their training functions, and the run."""
