"""Step 4: a task's events are played and booked."""
