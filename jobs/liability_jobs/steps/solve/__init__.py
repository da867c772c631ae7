"""Step 5: a task's events are played and booked."""
