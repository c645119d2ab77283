"""Constant proportion portfolio insurance."""
