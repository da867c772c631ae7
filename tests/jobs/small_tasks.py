"""Make a small job run as many tasks."""

from liability_jobs.driver import job
from liability_jobs.steps.plan.budget import Budget


def shrink_tasks(monkeypatch, share):
    """Plan as if workers had this share of their memory, and so make many small tasks."""
    monkeypatch.setattr(job, "_steady_budget", lambda *_: Budget(share, 2))
