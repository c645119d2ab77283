"""The parts of a run's report, which the pages of studies may use too."""
