"""Who owes what for the paths that were cancelled."""
