"""Inputs with one problem each, and the message that must name it."""

from tests.support import TRIANGLE, save

SCENARIO = {
    "scenario_id": ["x", "x"],
    "from_agent": ["s", "i"],
    "to_agent": ["t", "t"],
    "loss": [1, 2],
}

TWO = {name: values * 2 for name, values in TRIANGLE.items()} | {"network_id": list("aaabbb")}

CASES = {
    "cycle": (
        {"networks": TRIANGLE | {"from_agent": list("sti"), "to_agent": list("ist")}},
        "cycle, 'i' -> 't' -> 's' -> 'i'",
    ),
    "self-loop": (
        {"networks": TRIANGLE | {"to_agent": list("iti")}},
        "networks, row 3: 'i' -> 'i' is a self-loop",
    ),
    "null id": ({"networks": TRIANGLE | {"to_agent": ["i", None, "t"]}}, "row 2: to_agent is null"),
    "blank id": (
        {"networks": TRIANGLE | {"to_agent": ["i", " ", "t"]}},
        "row 2: to_agent is null or empty",
    ),
    "null network": (
        {"networks": TRIANGLE | {"network_id": ["a", "a", None]}},
        "row 3: network_id is null",
    ),
    "long id": ({"networks": TRIANGLE | {"to_agent": ["i", "x" * 1025, "t"]}}, "over 1,024 bytes"),
    "negative": (
        {"networks": TRIANGLE | {"loss": [1, -4, 2]}},
        "row 2: for the edge 's' -> 't', the loss '-4' is negative",
    ),
    "nan": ({"networks": TRIANGLE | {"loss": [1, float("nan"), 2]}}, "is NaN"),
    "infinite": (
        {"scenarios": SCENARIO | {"loss": [1, float("inf")]}},
        "scenarios, row 2: for the edge 'i' -> 't', the loss 'inf' is infinite",
    ),
    "no baseline": (
        {"networks": TRIANGLE | {"loss": [1, None, 2]}},
        "the loss of the edge 's' -> 't' of network 'default' is missing",
    ),
    "neither loss": (
        {"networks": TRIANGLE | {"loss": [None, 4, 2]}, "scenarios": SCENARIO},
        "scenario 'x' has no loss for the edge 's' -> 'i'",
    ),
    "null in scenario": (
        {"scenarios": SCENARIO | {"loss": [1, None]}},
        "row 2: for the edge 'i' -> 't', the loss is missing",
    ),
    "no rows": ({"networks": {name: [] for name in TRIANGLE}}, "has no rows"),
    "missing column": (
        {"networks": {"from_agent": ["a"], "client": ["b"]}},
        "no column to_agent; its columns are 'from_agent', 'client'",
    ),
    "which network": (
        {"networks": TWO, "scenarios": SCENARIO},
        "no column network_id (there is more than one network)",
    ),
    "unknown network": (
        {"networks": TWO, "shocks": {"network_id": ["A"], "source": ["s"]}},
        "shocks, row 1: the network 'A' is not in the networks table (did you mean 'a'?)",
    ),
    "unknown agent": (
        {"scenarios": SCENARIO | {"from_agent": ["s", "I"]}},
        "row 2: 'I' is not an agent of network 'default' (did you mean 'i'?)",
    ),
    "unknown edge": (
        {"scenarios": SCENARIO | {"to_agent": ["t", "s"]}},
        "row 2: network 'default' has no edge 'i' -> 's'",
    ),
    "unknown scenario": (
        {"scenarios": SCENARIO, "shocks": {"source": ["s"], "scenario_id": ["X"]}},
        "scenario 'X', which network 'default' lacks (did you mean 'x'?)",
    ),
    "sink as source": (
        {"shocks": {"source": ["s", "t"]}},
        "shocks, row 2: the source 't' is a sink",
    ),
    "conflicting edges": (
        {"networks": TRIANGLE | {"to_agent": list("iit")}},
        "row 2: conflicting rows: the loss of 's' -> 'i' is 4.0 here but 1.0 at networks, row 1",
    ),
    "conflicting losses": (
        {"scenarios": SCENARIO | {"from_agent": ["s", "s"]}},
        "loses 2.0 here but 1.0 at scenarios, row 1",
    ),
    "conflicting shocks": (
        {"shocks": {"source": ["s", "s"], "probability": [0.1, 0.2]}},
        "row 2: conflicting rows",
    ),
    "overlapping shocks": (
        {"shocks": {"source": ["s", "s"], "scenario_id": [None, "baseline"]}},
        "in every scenario by another row",
    ),
    "probabilities": ({"shocks": {"source": ["s", "i"], "probability": [0.7, 0.4]}}, "sum to 1.1"),
    "some probabilities": (
        {"shocks": {"source": ["s", "i"], "probability": [0.7, None]}},
        "row 2: the probability is missing",
    ),
}


def flags(tables):
    return [
        f"--{name}={save(name, columns)}"
        for name, columns in ({"networks": TRIANGLE} | tables).items()
    ]
