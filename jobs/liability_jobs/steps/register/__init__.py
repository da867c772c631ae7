"""For a settlement: add up the claims, and tell what waits, what is new and what is reversed."""
