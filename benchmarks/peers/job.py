"""The parameters of the bundled `endowment` example, worked out without mcsim."""

import math

WEALTH, STEPS, DT, RATE = 100.0, 360, 1 / 12, 0.015
DRIFT, VOLATILITY = RATE + 0.6 * (0.075 - RATE), 0.6 * 0.20
PAYMENT = 4 * DT
TREND, NOISE = (DRIFT - VOLATILITY**2 / 2) * DT, VOLATILITY * math.sqrt(DT)
DISCOUNTS = [math.exp(-RATE * DT * (step + 1)) for step in range(STEPS)]
CHUNK = 2**15
"""The paths in one call. Calls are shared out between one thread per core."""
