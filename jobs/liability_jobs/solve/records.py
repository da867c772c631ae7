"""What solving hands to writing. `write.tables` says which field fills which column."""

from dataclasses import dataclass

from liability_core.arrays import Amounts, Array, Floats, Indices
from liability_core.games.play import Outcomes
from liability_core.risk.measures import Risk
from liability_jobs.model.catalogue import Sizes
from liability_jobs.model.coded import Coded


@dataclass(frozen=True)
class Keys:
    """Which event and rule each row belongs to."""

    network: Coded
    scenario: Coded
    source: Coded
    rule: str

    def spread(self, events: slice, rows: Array) -> "Keys":
        """The keys of these events, each as many times as it has rows."""
        columns = (c.take(events).repeat(rows) for c in (self.network, self.scenario, self.source))
        network, scenario, source = columns
        return Keys(network, scenario, source, self.rule)


@dataclass(frozen=True)
class Liabilities:
    keys: Keys
    agent: Coded
    amount: Amounts


@dataclass(frozen=True)
class Cancellations:
    keys: Keys
    step: Indices
    tail: Coded
    head: Coded
    loss: Amounts


@dataclass(frozen=True)
class Played:
    keys: Keys
    probability: Floats
    outcomes: Outcomes


@dataclass(frozen=True)
class Payments:
    keys: Keys
    payer: Coded
    payee: Coded
    amount: Amounts


@dataclass(frozen=True)
class Weights:
    network: Coded
    source: Coded
    rule: str
    agent: Coded
    weight: Floats


@dataclass(frozen=True)
class Sources:
    network: Coded
    source: Coded
    sizes: Sizes


@dataclass(frozen=True)
class Summary:
    network: Coded
    rule: str
    agent: Coded
    risk: Risk


@dataclass(frozen=True)
class Comparison:
    """NaN stands for null."""

    network: Coded
    rule: str
    expected_loss: Floats
    efficient_loss: Floats
    loss_ratio: Floats
    path_length: Floats
    gini: Floats
    gini_non_sink: Floats
    better_off: Floats


@dataclass(frozen=True)
class Rejects:
    network: Coded
    reason: Coded
