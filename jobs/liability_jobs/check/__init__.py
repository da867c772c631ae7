"""Step 2: every input check, leaving the inputs in the form that tasks load."""
