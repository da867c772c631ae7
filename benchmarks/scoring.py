"""Score a written agreement on fresh draws, with NumPy alone and none of the product's code.

It serves one network with no cycles, owners, members or parallel contracts.
"""

from graphlib import TopologicalSorter

import numpy as np
from python_calamine import CalamineWorkbook

# A firm loses if it pays more than today by over both of these: a share of its own bill, and one
# of the network's loss.
OF_ITS_BILL = 0.01
OF_THE_LOSS = 0.0001


class Signed:
    """An agreement's workbook, under which each source that has shares is equally likely."""

    def __init__(self, path):
        book = CalamineWorkbook.from_path(path)
        sheets = {name: book.get_sheet_by_name(name).to_python()[1:] for name in book.sheet_names}
        contracts = sorted((tail, head, loss) for _, tail, head, loss in sheets["networks"])
        self.firms = sorted({firm for tail, head, _ in contracts for firm in (tail, head)})
        number = {firm: k for k, firm in enumerate(self.firms)}
        self.listed = np.array([loss for *_, loss in contracts], float)
        self.heads = np.array([number[head] for _, head, _ in contracts])
        self.own = {}
        for edge, (tail, _, _) in enumerate(contracts):
            self.own.setdefault(number[tail], []).append(edge)
        customers = {firm: self.heads[edges].tolist() for firm, edges in self.own.items()}
        self.backwards = [f for f in TopologicalSorter(customers).static_order() if f in self.own]

        sources = sorted({row[1] for row in sheets["shares"]})
        self.sources = [number[source] for source in sources]
        self.shares = np.zeros((len(sources), len(number)))
        for _, source, agent, _, share in sheets["shares"]:
            self.shares[sources.index(source), number[agent]] = share
        self.keeps = np.zeros(self.shares.shape, bool)
        for _, source, agent, _ in sheets.get("kept", []):
            self.keeps[sources.index(source), number[agent]] = True
        self.fees, self.knock_ons = np.zeros((2, len(number)))
        for _, party, _, fee in sheets["terms"]:
            self.fees[number[party]] = fee
        for _, agent, knock_on in sheets["playbook"]:
            self.knock_ons[number[agent]] = knock_on

    def bills(self, losses, chances, by_playbook=False):
        """Return each firm's mean bill today and as agreed. `losses` is (edges, draws)."""
        today = self._cancelled(losses, lambda _: 0)
        least = np.zeros((len(self.firms), losses.shape[1]))
        for firm in self.backwards:
            edges = self.own[firm]
            least[firm] = (losses[edges] + least[self.heads[edges]]).min(axis=0)
        onward = self.knock_ons[:, None] if by_playbook else least
        cancelled = self._cancelled(losses, lambda customers: onward[customers])
        kept = cancelled * self.keeps
        agreed = kept + self.shares * (cancelled - kept).sum(axis=1, keepdims=True)
        return chances @ today, chances @ agreed + self.fees

    def _cancelled(self, losses, added):
        """Return the mean loss that each firm cancels after a shock at each source."""
        draws = np.arange(losses.shape[1])
        lost = np.zeros((len(self.firms), len(draws)))
        customer = np.full(lost.shape, -1)
        for firm, edges in self.own.items():
            chosen = np.take(edges, (losses[edges] + added(self.heads[edges])).argmin(axis=0))
            lost[firm] = losses[chosen, draws]
            customer[firm] = self.heads[chosen]
        sums = np.zeros(self.shares.shape)
        for row, source in enumerate(self.sources):
            going = draws
            hit = np.full(len(draws), source)
            while len(going):
                sums[row] += np.bincount(hit, lost[hit, going], len(self.firms))
                hit = customer[hit, going]
                going = going[hit >= 0]
                hit = hit[hit >= 0]
        return sums / len(draws)

    def world(self, generator, draws, spread=0.5, error=0.0):
        """Return the drawn losses and the sources' chances. With an `error`, both are wrong."""
        means = self.listed * generator.uniform(1 - error, 1 + error, len(self.listed))
        factors = generator.lognormal(-(spread**2) / 2, spread, (len(means), draws))
        rates = 2 ** generator.uniform(-1, 1, len(self.sources)) if error else 1
        chances = np.broadcast_to(rates, len(self.sources))
        return means[:, None] * factors, chances / chances.sum()


def losers(today, agreed):
    """Flag the firms that lose."""
    return agreed - today > np.maximum(OF_ITS_BILL * today, OF_THE_LOSS * today.sum())
