"""Amounts: ties, rounding to whole units, and seeded draws."""
