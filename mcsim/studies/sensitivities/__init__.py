"""The derivative of every output's mean in every numeric field."""
