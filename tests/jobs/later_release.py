"""A column and a table that a later release might add, by the recipe in docs/architecture.md."""

from dataclasses import replace

import numpy as np

from liability_jobs.spec.output_columns import AGENT, NETWORK, RULE
from liability_jobs.spec.output_table import Basis, Column, Kind, OutputTable
from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.steps.summarise.tables import MAKERS


def add_a_fee_to_sources(monkeypatch):
    """A nullable column of money, which holds 150 units."""
    declared = OUTPUTS["sources"]
    make = MAKERS["sources"]
    columns = *declared.own_columns, Column("fee", "A fee.", Kind.MONEY, nullable=True)

    def with_fee(found):
        return (rows | {"fee": np.full(len(rows["source"]), 150)} for rows in make(found))

    monkeypatch.setitem(OUTPUTS, "sources", replace(declared, own_columns=columns))
    monkeypatch.setitem(MAKERS, "sources", with_fee)


def add_a_table_of_worst_bills(monkeypatch):
    def make(found):
        for rule in found.rules:
            agents = found.graphs.agents(found.agents)
            worst = found.risk(rule)["max_liability"]
            networks = found.network_of(found.agents)
            yield {"network_id": networks, "rule": rule, "agent": agents, "worst": worst}

    declared = OutputTable(
        "worst_bills",
        (NETWORK, RULE, AGENT, Column("worst", "The largest bill.", Kind.DOUBLE)),
        lambda job: job.agents * job.rules,
        keys=("network_id", "rule", "agent"),
        made_from=(Basis.AGENT_RISK,),
        since=(9, 0),
    )
    monkeypatch.setitem(OUTPUTS, "worst_bills", declared)
    monkeypatch.setitem(MAKERS, "worst_bills", make)
