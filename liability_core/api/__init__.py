"""The way into the core from Python, by agent id."""
