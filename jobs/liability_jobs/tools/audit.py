"""The axiom audit on a network from a file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import pyarrow as pa

from liability_core import Audit, Case, Counterexample, Network, Rule, audit
from liability_core.auditing.search import MAX_AUDIT_PATHS
from liability_jobs.display import Grid, Heading, Section, amount, chain
from liability_jobs.errors import InputError
from liability_jobs.results.originals import Originals
from liability_jobs.rules import user_rules
from liability_jobs.storage.location import Location
from liability_jobs.tools.generate import write_table

_SHOWN = 20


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
        found = self.audit
        yield Heading(f"Audit of {self.rule} on network {self.network_id}")
        verdicts = [
            [name, "FAILS" if name in self.failures else "no counterexample"]
            for name in found.counterexamples
        ]
        yield Grid(["property", "result"], verdicts)
        yield (
            f"Searched {found.trials:,} loss functions and {found.paths:,} paths, from "
            f"{len(found.sources):,} source(s). Finding no counterexample is not a proof."
        )
        if found.skipped:
            yield (
                f"Not searched, for having over {MAX_AUDIT_PATHS:,} paths or for lack of trials: "
                f"{len(found.skipped):,} source(s), such as {found.skipped[0]}."
            )
        for name, example in self.failures.items():
            yield Heading(f"{name.capitalize()} fails for a shock at {example.source}")
            yield f"{example.reason[0].upper()}{example.reason[1:]}."
            yield from _cases(example)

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
    found = audit(pack.graph, chosen, sources or None, trials=trials, seed=seed)
    return AuditedRule(spec.name, name, pack.graph, found)


def _cases(example: Counterexample) -> Iterator[Section]:
    previous = None
    for number, case in enumerate(example.cases, 1):
        losses = "as above" if case.losses == previous else _losses(case)
        total = sum(case.losses[edge] for edge in pairwise(case.path))
        agents = list(dict.fromkeys([*example.agents[:2], *case.liabilities]))
        owed = [f"{agent} {amount(case.liabilities.get(agent, 0))}" for agent in agents[:_SHOWN]]
        more = f", and {len(agents) - _SHOWN} more" * (len(agents) > _SHOWN)
        yield (
            f"  Case {number}\n    losses: {losses}\n"
            f"    path:   {chain(case.path, len(case.path))}, losing {amount(total)}\n"
            f"    owed:   {', '.join(owed) or 'nothing'}{more}"
        )
        previous = case.losses


def _losses(case: Case) -> str:
    positive = [f"{tail} -> {head} {amount(x)}" for (tail, head), x in case.losses.items() if x]
    return ", ".join([*positive, "all others 0" if positive else "all 0"])
