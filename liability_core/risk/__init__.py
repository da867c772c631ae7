"""Measures of what agents owe over many events, and over a year."""
