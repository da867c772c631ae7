"""What a result rests on, in plain sentences, for the report and the workbook."""

from collections.abc import Iterator, Sequence

from liability_jobs.display import counted, some_of
from liability_jobs.results.result import Published
from liability_jobs.rules.lookup import NAMES, traits
from liability_jobs.spec.settings import Cycles, RuleSpec

_PLAIN_RULES = {
    "shapley": (
        "Every firm that a shock could reach pays a fixed share of the whole loss. The share is "
        "larger the more routes from the shocked firm run through it. So all of them want the "
        "cheapest route."
    ),
    "local": (
        "Each firm pays for the contract that it cancels, and no more. So it cancels its own "
        "cheapest, whatever that costs further down."
    ),
    "owner-local": (
        "Each firm pays for the contracts that its sites cancel, and no more. So it takes the "
        "route that is cheapest for itself, whatever that costs other firms."
    ),
    "pro-rata": (
        "Each firm pays what it would without an agreement, less the percentage that the cheapest "
        "route saves. A firm that leaves that route also pays the loss that it adds. Somebody "
        "must assess the contracts that were not cancelled."
    ),
    "designed": (
        "Every firm that a shock could reach pays a fixed share of the whole loss, so all of them "
        "want the cheapest route. The shares are those of shapley, adjusted by agreed factors."
    ),
    "robust": (
        "A firm pays for a contract that it cancels if every route would cancel it, as it does "
        "today. The rest of the loss is paid in fixed shares by the firms that the shock could "
        "reach, so all of them want the cheapest route."
    ),
    "custom": (
        "Every firm that a shock could reach pays a fixed share of the whole loss, as you gave it."
    ),
}


def explain_rule(result: Published, rule: str) -> str:
    """Return what a rule means, in words for the firms that it bills."""
    if rule in result.manifest.settings.python_rules or rule not in NAMES:
        return "A rule of your own, written in Python."
    return _PLAIN_RULES.get(rule) or f"Who pays: {traits(RuleSpec(rule)).description}."


def assumptions(result: Published) -> Iterator[str]:
    """Yield a sentence for each thing that the result takes to be true."""
    settings = result.manifest.settings
    inputs = result.manifest.inputs
    if result.is_settlement:
        yield (
            "The cancelled contracts and their losses are as reported. Each loss fell on the "
            "customer."
        )
    else:
        yield (
            "Each firm that is hit cancels exactly one contract, whatever its size, and picks the "
            "one that costs it least under the rule."
        )
        if "reports" in inputs or result.rules_with(lambda traits: not traits.is_myopic):
            yield _knowledge_assumed(result)
        if result.baseline in result.rules:
            yield (
                "With no agreement, a firm that cancels a contract is taken to pay its full loss. "
                "Where contracts cap or excuse that, the firms' gains will differ."
            )
        yield losses_assumed(result)
        if settings.return_periods:
            yield independence_assumed([cause.name for cause in result.manifest.causes])
        elif "shocks" in inputs:
            yield "One shock happens at a time, with the probabilities that were given."
        elif "shares" in inputs:
            yield "One shock happens, and each that the agreement covers is equally likely."
        else:
            yield (
                "One shock happens, and it is equally likely to hit each firm that has no supplier."
            )
    if settings.cycles is Cycles.CUT:
        count = ""
        if result.has("cut_edges"):
            count = f" ({result.manifest.tables['cut_edges'].rows:,})"
        yield f"Small contracts that closed a cycle were left out{count}."
    elif settings.cycles is Cycles.FOLLOW:
        yield "Where contracts form a cycle, a cascade hits no firm twice."
    if result.has_owners:
        yield "An owner pays the bills of all its sites."
    if result.has_members:
        yield (
            "Only the members share, and only what members cancel. Every other firm pays for "
            "what it cancels."
        )
    if rejected := result.manifest.totals.rejected:
        yield f"Left out for faults in the input: {counted(rejected, 'network')}."


def independence_assumed(causes: Sequence[str]) -> str:
    """Return the sentences that say which shocks of a year are taken to strike together."""
    if not causes:
        return (
            "Shocks arrive independently of each other, at the yearly rates that were given. "
            "Nothing that hits several suppliers at once, such as a flood, is in the bad years."
        )
    names = some_of([f"“{name}”" for name in dict.fromkeys(causes)])
    return (
        f"The shocks of one common cause strike together: {names}. The causes and all other shocks "
        "arrive independently of each other, at the yearly rates that were given."
    )


def _knowledge_assumed(result: Published) -> str:
    """Return a sentence that says what the firms of a run know when they choose."""
    if "reports" in result.manifest.inputs:
        return "Firms choose on the losses that are reported, and are billed the true ones."
    if "playbook" in result.manifest.inputs:
        return (
            "A firm that shares sees only its own contracts' losses, and adds the playbook's "
            "estimate of what each would set off."
        )
    return (
        "A firm that shares knows every real loss downstream when it chooses, so the firms there "
        "must report theirs when a shock comes."
    )


def losses_assumed(result: Published) -> str:
    """Return a sentence that says where a run's losses came from."""
    draws = result.manifest.settings.draws
    if draws is None and "scenarios" in result.manifest.inputs:
        return "The losses are those of the scenarios that were given."
    if draws is None:
        return "Each contract's loss is the one that was given, with no uncertainty."
    how = f"with a correlation of {draws.correlation:g}" if draws.correlation else "each on its own"
    drawn = f"The losses were drawn {counted(draws.count, 'time')} (seed {draws.seed}), {how}"
    if draws.family == "uniform":
        return f"{drawn}, evenly from {draws.parameters[0]:,g} to {draws.parameters[1]:,g}."
    return f"{drawn}, around the given loss (lognormal, spread {draws.parameters[0]:g})."
