"""A published result, and the figures that follow from it."""
