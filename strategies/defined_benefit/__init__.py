"""Funding a defined-benefit plan, after Josa-Fombellida and Rincón-Zapatero (2006)."""
