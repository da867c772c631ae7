"""Run, verify and load each night's books, on Airflow 3.0 or later.

Install `liability` beside Airflow, and set these Airflow Variables:

- liability_networks, liability_scenarios: the inputs;
- liability_books: the folder that gets a folder for each night;
- liability_scheduler: the address of a Dask scheduler;
- liability_secret_into: the warehouse. Airflow hides a variable that has "secret" in its name.
"""

import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta

from airflow.sdk import Variable, dag, get_current_context, task

try:
    from airflow.sdk.exceptions import AirflowFailException
except ImportError:  # Airflow 3.2 moved it there.
    from airflow.exceptions import AirflowFailException

_EXIT_BAD_INPUT = 2


def _day() -> str:
    """The same for every retry, which therefore resumes. A manual run may have no logical date."""
    run = get_current_context()["dag_run"]
    return (run.logical_date or run.run_after).strftime("%Y-%m-%d")


@dag(
    schedule="0 2 * * *",
    start_date=datetime(2026, 1, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,
    default_args={"retries": 4, "retry_delay": timedelta(minutes=1)},
)
def liability_nightly() -> None:
    @task
    def book_night() -> str:
        # Imported here, as Airflow parses this file every half minute.
        from distributed import Client

        from liability_jobs import InputError, run_tables

        with Client(Variable.get("liability_scheduler")) as client:
            try:
                result = run_tables(
                    Variable.get("liability_networks"),
                    Variable.get("liability_scenarios"),
                    rules=["shapley", "local"],
                    decimals=2,
                    client=client,
                    out=f"{Variable.get('liability_books')}/{_day()}",
                    progress=True,
                )
            except InputError as error:  # A retry would change nothing.
                raise AirflowFailException(str(error)) from None
            result.verify(client=client)
        return result.path

    @task
    def load_night(folder: str) -> None:
        command = [sys.executable, "-m", "liability_jobs", "load", folder, "--booked-on", _day()]
        warehouse = {"LIABILITY_INTO": Variable.get("liability_secret_into")}
        done = subprocess.run(command, env=os.environ | warehouse)
        if done.returncode == _EXIT_BAD_INPUT:
            raise AirflowFailException("the warehouse refuses this result; the log says why")
        done.check_returncode()

    load_night(book_night())


liability_nightly()
