"""NumPy: float32, in place, in blocks that stay in cache, with its fastest bit generator."""

import numpy as np

from peers.job import CHUNK, DISCOUNTS, DT, NOISE, PAYMENT, TREND, WEALTH

BLOCK = 2**15  # smaller blocks spend so long in the interpreter that threads wait for the GIL


def chunk(index: int) -> dict[str, float]:
    generator = np.random.Generator(np.random.SFC64(index))
    totals = np.zeros(4)
    growth, paid, covered = np.empty(BLOCK, "f4"), np.empty(BLOCK, "f4"), np.empty(BLOCK, bool)
    for _ in range(CHUNK // BLOCK):
        wealth, spent = np.full(BLOCK, WEALTH, "f4"), np.zeros(BLOCK, "f4")
        funded = np.zeros(BLOCK, "i2")
        for discount in DISCOUNTS:
            generator.standard_normal(out=growth, dtype=np.float32)
            growth *= NOISE
            growth += TREND
            wealth *= np.exp(growth, out=growth)
            funded += np.greater_equal(wealth, PAYMENT, out=covered)
            wealth -= np.minimum(wealth, PAYMENT, out=paid)
            paid *= discount
            spent += paid
        totals += [x.sum(dtype=float) for x in (wealth, ~covered, funded * DT, spent)]
    return dict(zip(("terminal_wealth", "ruin", "years_funded", "spent_pv"), totals, strict=True))
