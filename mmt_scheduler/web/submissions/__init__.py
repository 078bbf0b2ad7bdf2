"""Members' own code: choosing its files, storing it, confining its tenants, and building its environment."""

MAX_ENTRIES = 20_000
