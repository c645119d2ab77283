"""Returns and prices: from a file to a dated table, its series, and a record of periods."""
