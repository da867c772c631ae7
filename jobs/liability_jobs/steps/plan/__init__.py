"""Step 4: the work is cut into tasks that fit the workers' memory."""
