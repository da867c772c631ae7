"""Step 8: finished files become the result, all at once."""
