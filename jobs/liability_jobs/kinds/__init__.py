"""The two kinds of job, a run and a settlement: what each does in the steps where they differ."""

from liability_jobs.kinds.base import JobKind
from liability_jobs.kinds.run import Run
from liability_jobs.kinds.settlement import Settlement
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.spec.settings import Job


def kind_of(job: Job, catalogue: Catalogue) -> JobKind:
    return {"run": Run, "settle": Settlement}[job.command](job, catalogue)
