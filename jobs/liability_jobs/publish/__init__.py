"""Step 6: finished files become the result, all at once."""
