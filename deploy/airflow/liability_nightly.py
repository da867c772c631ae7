"""Two DAGs that make, verify and load each night's books, on Airflow 3.0 or later.

liability_nightly plays scenarios. liability_settlement settles a register of claims, since the last
night that completed. Install `liability` beside Airflow, and set these Airflow Variables:

- liability_networks, liability_scenarios: the inputs of the first;
- liability_agreement, liability_register: the inputs of the second;
- liability_books, liability_settlements: for each, the folder that gets a folder for each night;
- liability_scheduler: the address of a Dask scheduler;
- liability_secret_into: the warehouse. Airflow hides a variable that has "secret" in its name.
"""

import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from typing import Any

from airflow.sdk import Variable, dag, get_current_context, task

try:
    from airflow.sdk.exceptions import AirflowFailException
except ImportError:  # Airflow 3.2 moved it there.
    from airflow.exceptions import AirflowFailException

_EXIT_BAD_INPUT = 2
_EVERY_NIGHT = {
    "schedule": "0 2 * * *",
    "start_date": datetime(2026, 1, 1, tzinfo=UTC),
    "catchup": False,
    "max_active_runs": 1,
    "default_args": {"retries": 4, "retry_delay": timedelta(minutes=1)},
}


def _day() -> str:
    """The same for every retry, which therefore resumes. A manual run may have no logical date."""
    run = get_current_context()["dag_run"]
    return (run.logical_date or run.run_after).strftime("%Y-%m-%d")


def _book(command: str, **options: Any) -> str:
    """Carry out a job on the cluster, verify it, and return its folder."""
    # Imported here, as Airflow parses this file every half minute.
    from distributed import Client

    from liability_jobs import InputError, run_tables, settle_tables

    job = settle_tables if command == "settle" else run_tables
    with Client(Variable.get("liability_scheduler")) as client:
        try:
            result = job(**options, client=client, progress=True)
        except InputError as error:  # A retry would change nothing.
            raise AirflowFailException(str(error)) from None
        result.verify(client=client)
    return str(result.path)


@task
def load_night(folder: str, flags: list[str]) -> None:
    command = [sys.executable, "-m", "liability_jobs", "load", folder, "--booked-on", _day()]
    warehouse = {"LIABILITY_INTO": Variable.get("liability_secret_into")}
    done = subprocess.run([*command, *flags], env=os.environ | warehouse)
    if done.returncode == _EXIT_BAD_INPUT:
        raise AirflowFailException("the warehouse refuses this result; the log says why")
    done.check_returncode()


@dag(**_EVERY_NIGHT)
def liability_nightly() -> None:
    @task
    def book_night() -> str:
        return _book(
            "run",
            networks=Variable.get("liability_networks"),
            scenarios=Variable.get("liability_scenarios"),
            rules=["shapley", "local"],
            decimals=2,
            out=f"{Variable.get('liability_books')}/{_day()}",
        )

    load_night(book_night(), [])


@dag(**_EVERY_NIGHT)
def liability_settlement() -> None:
    @task
    def settle_night() -> str:
        return _book(
            "settle",
            agreement=Variable.get("liability_agreement"),
            cancellations=Variable.get("liability_register"),
            nightly=True,
            run_id=f"settled-{_day()}",
            out=f"{Variable.get('liability_settlements')}/{_day()}",
        )

    load_night(settle_night(), ["--nightly"])


liability_nightly()
liability_settlement()
