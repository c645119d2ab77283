"""Life tables: from a file to probabilities of death by age."""
