"""What can be done with a published result."""
