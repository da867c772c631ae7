"""Which path the agents choose: the games, and their equilibria."""
