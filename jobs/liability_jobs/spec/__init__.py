"""What can be asked for: settings, limits, and every input and output table."""
