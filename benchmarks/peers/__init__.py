"""The reference job in other tools. Each module's `chunk(index)` returns its outputs' sums."""
