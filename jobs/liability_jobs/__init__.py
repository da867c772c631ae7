"""The batch job: tables of networks and losses in, ledgers of liabilities out.

The `liability` command and the names in `__all__` are the public API. The submodules are internal.
"""

from liability_jobs.api.advice import advise
from liability_jobs.api.jobs import run_tables, settle_tables
from liability_jobs.api.proposals import propose
from liability_jobs.api.result import Result
from liability_jobs.errors import InputError, JobError
from liability_jobs.version import __version__

__all__ = [
    "InputError",
    "JobError",
    "Result",
    "__version__",
    "advise",
    "propose",
    "run_tables",
    "settle_tables",
]
