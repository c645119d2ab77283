"""From the values of many paths to estimates with error bars. NumPy and float64 throughout."""
