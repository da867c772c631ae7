"""Networks that the core's tests share."""

from liability_core import Network

TRIANGLE = Network.from_edges([("i", "t"), ("s", "i"), ("s", "t")])


def named(graph):
    """The network of a generator's ids, tails and heads."""
    names, tails, heads = graph
    return Network.from_edges((names[t], names[h]) for t, h in zip(tails, heads, strict=True))
