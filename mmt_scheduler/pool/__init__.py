"""Tenants, their studies and offers, and the policies that choose among offers."""
