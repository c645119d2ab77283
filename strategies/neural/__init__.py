"""A strategy whose rule is a trained network."""
