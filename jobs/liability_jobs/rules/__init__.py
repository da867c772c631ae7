"""The rules that a job can play."""
