"""Schedules and matrices become networks tables."""
