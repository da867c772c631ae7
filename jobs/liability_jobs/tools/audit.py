"""The axiom audit on a network from a file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
import pyarrow as pa

from liability_core import Audit, Case, Counterexample, Rule, audit, fixed_weight_rule
from liability_jobs.display import Heading, Section
from liability_jobs.errors import InputError
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.pack import NetworkPack
from liability_jobs.present.explain.alternatives import Shock
from liability_jobs.results.originals import Originals
from liability_jobs.rules.lookup import rule_on, table_rule
from liability_jobs.spec.settings import Job
from liability_jobs.steps.check.cycles import cyclic_networks
from liability_jobs.storage.location import Location
from liability_jobs.tools.generate import write_table


@dataclass(frozen=True)
class AuditedRule:
    """An audit, with the rule and network that it is of."""

    rule: str
    network_id: str
    pack: NetworkPack
    audit: Audit

    @property
    def failures(self) -> dict[str, Counterexample]:
        return {name: example for name, example in self.audit.counterexamples.items() if example}

    def sections(self) -> Iterator[Section]:
        yield Heading(f"Audit of {self.rule} on network {self.network_id}")
        yield str(self.audit)

    def save(self, target: Location) -> None:
        """Write each case of each failure as a full scenario, for `liability run --scenarios`."""
        if target.info():
            raise InputError(f"{target.short} exists; choose another file for --save")
        pack = self.pack
        graphs = self.pack.graphs
        ends = [pack.name_agents(end).to_arrow().to_pylist() for end in (pack.tails, pack.heads)]
        edges = pa.table(ends, ["from_agent", "to_agent"])
        if graphs.has_contract_ids:
            edges = edges.append_column("contract_id", graphs.contracts(pack.edges).to_arrow(True))

        def scenario(name: str, case: Case) -> pa.Table:
            losses = [float(case.losses.get(edge, 0)) for edge in zip(*ends, strict=True)]
            ids = {
                "network_id": [self.network_id] * len(losses),
                "scenario_id": [name] * len(losses),
            }
            return pa.table(ids | edges.to_pydict() | {"loss": losses})

        scenarios = [
            scenario(f"{name} {number}", case)
            for name, example in self.failures.items()
            for number, case in enumerate(example.cases, 1)
        ]
        write_table(target, scenarios)


def audit_network(
    job: Job, network_id: str | None, sources: Sequence[str], trials: int, seed: int
) -> AuditedRule:
    """Audit the job's one rule on one of its networks. `job` also names the tables to read."""
    (spec,) = job.rules
    originals = Originals.find(job)
    graphs = originals.graphs
    findings = originals.findings
    name = network_id or graphs.sole_network
    if name is None:
        example = graphs.network_id(0)
        raise InputError(
            f"there is more than one network; choose with --network, such as {example!r}"
        )
    number = originals.number_of(name)
    declared = table_rule(spec)
    catalogue = originals.catalogue(number, [declared.table] if declared else [])
    if findings.fatal or name in findings.rejects:
        raise findings.error()
    if number in cyclic_networks(graphs):
        raise InputError(
            f"network {name!r} has a cycle, and the audit tests the paper's axioms, which are for "
            "networks with none; audit it with --cycles cut"
        )
    findings.accept(job.scrutiny.strict)
    pack = catalogue.pack(np.array([number]))
    rule = rule_on(spec, catalogue, pack)
    if declared:
        rule = _by_source(rule, catalogue, pack)
    baseline = pack.unfolding.arc_losses(graphs.baseline[pack.edges][None])[0].tolist()
    given = {edge: loss for edge, loss in zip(pack.graph.edges, baseline, strict=True) if loss >= 0}
    movers = [agent for agent in pack.graph.sources if pack.graph.successors(agent)]
    outcome = audit(pack.graph, rule, sources or movers, trials=trials, seed=seed, losses=given)
    return AuditedRule(spec.name, name, pack, outcome)


def _by_source(rule: Rule, catalogue: Catalogue, pack: NetworkPack) -> Rule:
    """Return a rule that rests on a table in a form that works on any part of the network."""

    @cache
    def for_source(source: str) -> Rule:
        shock = Shock(catalogue, pack, source, rule)
        assert shock.fixed is not None
        scores = shock.fixed.exact_scores(0).tolist()
        shares = (Fraction(score, max(*scores, 1)) for score in scores)
        return fixed_weight_rule(dict(zip(shock.members, shares, strict=True)))

    return Rule(rule.name, lambda cascade: for_source(cascade.source).share(cascade))
