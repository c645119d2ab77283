"""The built-in markets."""
