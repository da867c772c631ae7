"""The way in from Python. Heavy libraries are imported on first use."""
