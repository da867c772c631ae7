"""Step 2: the networks and their side tables are checked, and become the catalogue."""
