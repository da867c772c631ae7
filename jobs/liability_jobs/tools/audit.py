"""The axiom audit on a network from a file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import pyarrow as pa

from liability_core import Audit, Counterexample, Network, Rule, audit
from liability_jobs.display import Heading, Section
from liability_jobs.errors import InputError
from liability_jobs.results.originals import Originals
from liability_jobs.rules import user_rules
from liability_jobs.storage.location import Location
from liability_jobs.tools.generate import write_table


@dataclass(frozen=True)
class AuditedRule:
    rule: str
    network_id: str
    network: Network
    audit: Audit

    @property
    def failures(self) -> dict[str, Counterexample]:
        return {name: found for name, found in self.audit.counterexamples.items() if found}

    def sections(self) -> Iterator[Section]:
        yield Heading(f"Audit of {self.rule} on network {self.network_id}")
        yield str(self.audit)

    def save(self, target: Location) -> None:
        """Every case as a full scenario, which `liability run --scenarios` takes."""
        if target.info():
            raise InputError(f"{target.short} exists; choose another file for --save")
        rows = [
            (self.network_id, f"{name} {number}", *edge, float(case.losses.get(edge, 0)))
            for name, example in self.failures.items()
            for number, case in enumerate(example.cases, 1)
            for edge in self.network.edges
        ]
        names = ["network_id", "scenario_id", "from_agent", "to_agent", "loss"]
        write_table(target, [pa.table(list(map(list, zip(*rows, strict=True))), names)])


def audit_network(
    originals: Originals,
    rule: str,
    network_id: str | None,
    sources: Sequence[str],
    trials: int,
    seed: int,
) -> AuditedRule:
    spec, graphs, findings = user_rules.specify(rule), originals.graphs, originals.findings
    if user_rules.is_weights_table(spec) != ("weights" in originals.files):
        raise InputError("--rule custom and --custom-weights PATH go together")
    name = network_id or graphs.sole_network
    if name is None:
        example = graphs.network_id(0)
        raise InputError(
            f"there is more than one network; choose with --network, such as {example!r}"
        )
    if findings.fatal or name in findings.rejects:
        raise findings.error()
    pack, chosen = originals.pack(name), user_rules.load(spec)
    if user_rules.is_weights_table(spec):
        by_source = cache(partial(originals.custom_rule, pack))
        by_source(sources[0] if sources else pack.graph.sources[0])
        if findings.fatal or name in findings.rejects:
            raise findings.error()
        chosen = Rule("custom", lambda cascade: by_source(cascade.source).share(cascade))
    findings.log()
    baseline = zip(pack.graph.edges, graphs.baseline[pack.edges].tolist(), strict=True)
    own = {edge: loss for edge, loss in baseline if loss >= 0}
    found = audit(pack.graph, chosen, sources or None, trials=trials, seed=seed, losses=own)
    return AuditedRule(spec.name, name, pack.graph, found)
