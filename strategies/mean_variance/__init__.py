"""Mean-variance investment and consumption (Kronborg 2014, chapter 4)."""
