"""Users' files of returns, prices and mortality. Only `life_table` imports JAX."""
