"""A rule of your own: pass it as --rule examples/my_rule.py:split_bill."""

from collections import Counter


def split_bill(cascade):
    """The two parties to each cancelled contract share its loss equally."""
    owed = Counter()
    for supplier, customer in cascade.cancelled:
        owed[supplier] += cascade.losses[supplier, customer] / 2
        owed[customer] += cascade.losses[supplier, customer] / 2
    return owed
