"""The search for the best values of some fields, or the best weights of a network."""
