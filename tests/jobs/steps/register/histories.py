"""Registers that change at random, and what each should come to, worked out in plain Python."""

from collections import Counter, defaultdict
from decimal import Decimal
from itertools import count, pairwise

import polars as pl

from tests.jobs import brute_force
from tests.jobs.agreement.written import write_agreement
from tests.jobs.rules.games import World

SCHEMA = {
    **dict.fromkeys(["network_id", "scenario_id", "shock_source"], pl.String),
    **dict.fromkeys(["from_agent", "to_agent", "claim_id", "status"], pl.String),
    "loss": pl.Decimal(18, 2),
}
COUNTING = (None, "approved", "Accepted", "PAID")
AS_ZERO = ("pending", "Disputed", "rejected")
VOID = ("void", "Withdrawn", "deleted")


class History:
    """An agreement on random networks, and a register of claims under it."""

    def __init__(self, seed, rule, fee_basis, has_members=False):
        self.world = world = World(seed, networks=4)
        self.random = random = world.random
        self.rule = rule
        members = [party for party in world.parties if has_members and random.random() < 0.7]
        self.signers = {
            (name, world.owner[tail]) for name, graph in world.graphs.items() for tail, _ in graph
        } & set(members or world.parties)
        self.fees = self._fees()
        self.agreement = write_agreement(
            world, members, None, rule=rule, fees=self.fees, fee_basis=fee_basis
        )
        self.covered = set(world.options["shocks"].select("network_id", "source").rows())
        self.rows = []
        self._numbers = count()
        # Rows of events that have happened, which have not been claimed yet.
        self._late = []

    def _fees(self):
        fees = Counter()
        for name, graph in self.world.graphs.items():
            for edge in graph:
                one, other = ((name, self.world.owner[agent]) for agent in edge)
                if {one, other} <= self.signers:
                    fee = Decimal(self.random.randint(1, 999)) / 100
                    fees[one] += fee
                    fees[other] -= fee
        return fees

    @property
    def register(self):
        return pl.DataFrame(self.random.sample(self.rows, len(self.rows)), SCHEMA)

    def advance(self):
        """Let some events happen, some late claims arrive, and some claims change."""
        random = self.random
        for row in random.sample(self.rows, len(self.rows) // 5):
            random.choice([self._correct, self._restate, self._restate, self._add_to])(row)
        for _ in range(8):
            self._happen()
        random.shuffle(self._late)
        arrived = len(self._late) * 5 // 6
        self.rows += self._late[:arrived]
        del self._late[:arrived]

    def _happen(self):
        random = self.random
        network, source = random.choice(sorted(self.covered))
        path = random.choice(brute_force.simple_paths(self.world.graphs[network], source))
        scenario, named = f"s{next(self._numbers)}", random.choice([None, source])
        if named and self.rows and random.random() < 0.5:  # A second shock in one scenario.
            other = random.choice(self.rows)
            taken = {self._event(row) for row in self.rows + self._late}
            if other["shock_source"] and (network, other["scenario_id"], named) not in taken:
                scenario = other["scenario_id"]
        for edge in pairwise(path):
            ids = network, scenario, named, *edge, self._new_id()
            self._late.append(dict(zip(SCHEMA, (*ids, None, self._amount()), strict=True)))

    def _new_id(self):
        return f"INV-{next(self._numbers)}"

    def _amount(self):
        return Decimal(self.random.choice([0, *self.random.sample(range(1, 900), 5)])) / 100

    def _correct(self, row):
        row["loss"] = self._amount()

    def _restate(self, row):
        row["status"] = self.random.choice([*COUNTING, *AS_ZERO, *VOID])

    def _add_to(self, row):
        loss = self._amount() * self.random.choice([1, -1])
        self.rows.append(row | {"claim_id": self._new_id(), "status": None, "loss": loss})

    @staticmethod
    def _event(row):
        return row["network_id"], row["scenario_id"], row["shock_source"]

    def booked(self):
        """Return the losses of each event that counts, and the ids of the rows that are held."""
        events = defaultdict(list)
        for row in self.rows:
            if row["status"] not in VOID:
                events[self._event(row)].append(row)
        booked = {}
        held = set()
        for event, rows in events.items():
            sums = Counter()
            for row in rows:
                sums[row["from_agent"], row["to_agent"]] += row["loss"] * (
                    row["status"] in COUNTING
                )
            if min(sums.values()) >= 0 and self._is_cascade(event, set(sums)):
                booked[event] = dict(sums)
                held |= {r["claim_id"] for r in rows if r["status"] in ("pending", "Disputed")}
            else:
                held |= {row["claim_id"] for row in rows}
        return booked, held

    def _is_cascade(self, event, edges):
        network, _, named = event
        graph = self.world.graphs[network]
        for source in {tail for tail, _ in edges} if named is None else [named]:
            paths = brute_force.simple_paths(graph, source)
            if any(set(pairwise(path)) == edges for path in paths):
                movers = {agent for path in paths for agent in path[:-1]}
                has_pool = any((network, self.world.owner[a]) in self.signers for a in movers)
                return self.rule == "pro-rata" or (network, source) in self.covered or not has_pool
        return False


def as_plain_claims(booked):
    """Return the events that count as a table with one row for each contract, and no ids."""
    rows = [
        (*event, *edge, None, None, loss)
        for event, losses in booked.items()
        for edge, loss in losses.items()
    ]
    return pl.DataFrame(rows, SCHEMA, orient="row").drop("claim_id", "status")


def books_of(*results):
    """Add up some settlements: their bills, losses, fees, and each table of payments."""
    books = defaultdict(Counter)
    for result in results:
        tables = {name: rows.collect().to_dicts() for name, rows in result.items()}

        def add(book, table, columns, amount, sign=1, tables=tables):
            for row in tables.get(table, ()):
                key = tuple(row[column] for column in ("network_id", *columns.split()))
                books[book][key] += sign * row[amount]

        add("bills", "ledger", "scenario_id source agent", "liability")
        add("bills", "reversals", "scenario_id source agent", "liability", -1)
        add("losses", "cancellations", "scenario_id source to_agent", "loss")
        add("losses", "reversals", "scenario_id source agent", "incurred", -1)
        add("fees", "fees", "party", "amount")
        for table in ("payments", "net_transfers"):
            add(table, table, "payer", "amount")
            add(table, table, "payee", "amount", -1)
    names = "bills", "losses", "fees", "payments", "net_transfers"
    return {name: {key: total for key, total in books[name].items() if total} for name in names}
