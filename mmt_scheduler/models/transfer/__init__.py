"""What tenants learn from each other and from past studies."""
