"""Risks of the returns."""
