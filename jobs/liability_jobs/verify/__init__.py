"""Check a result against its manifest, and its tables against each other."""
