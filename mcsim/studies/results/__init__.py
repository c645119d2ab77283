"""What the studies return: how each result prints, and how it is stored."""
