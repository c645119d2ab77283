"""Runs a strategy in a market over many paths. It names no strategy."""
