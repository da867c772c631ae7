"""Streams of bills, as the measures of risk take them."""

import numpy as np

from liability_core.ledger.shares import LedgerRows
from liability_core.risk.bills import Bills, Portion


def stream_of(amounts, probability, portion):
    """Return a stream of the bills `amounts[scenario, agent]`, with one event a scenario."""

    def portions():
        for start in range(0, len(amounts), portion):
            rows = amounts[start : start + portion]
            count, width = rows.shape
            agents = np.tile(np.arange(width, dtype=np.int32), count)
            shares = LedgerRows(np.arange(count + 1) * width, agents, rows.ravel())
            scenario = np.arange(count, dtype=np.int32)
            yield Portion(count, [Bills(scenario, probability[start : start + portion], shares)])

    return portions
