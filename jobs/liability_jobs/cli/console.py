"""Logs, progress, printed results and exit codes. Logs go to stderr, and results to stdout."""

import atexit
import contextlib
import functools
import gc
import json
import logging
import os
import re
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import click

from liability_jobs.cli.options import LOGGING
from liability_jobs.display import Grid, Heading, Section, printable, without_colours
from liability_jobs.driver.process import keep_freed_memory
from liability_jobs.driver.step_log import StepLog
from liability_jobs.errors import BusyError, InputError, JobError, StorageError

_log = logging.getLogger("liability")
# How long a stopped command waits for its threads before the process is ended.
_GRACE_SECONDS = 1
# Signals this close together are one stop, such as Ctrl-C and its copy from nightly.sh.
_SAME_STOP_SECONDS = 0.5
# Python collects garbage after this many new objects, which is far later than by default.
_OBJECTS_PER_COLLECTION = 100_000
# The width of tables, in characters, where the output is not a terminal.
_PIPED_WIDTH = 200
# All is written, but some networks were skipped, or some group has no terms.
EXIT_PARTLY = 3
_AFTER_A_FAILURE = {
    **dict.fromkeys(("run", "settle", "propose", "study"), "\nthe same command again resumes"),
    "verify": "\nthe check did not finish, which is no sign of damage; verify again",
}


@dataclass
class _Invocation:
    """What the running command needs to know in order to log its steps and print its result."""

    as_json: bool
    started: float
    # How long each step took, or `None` if the command logs no steps.
    step_seconds: dict[str, float] | None = None


def _invocation() -> _Invocation:
    invocation: _Invocation = click.get_current_context().obj
    return invocation


class _Lines(logging.Handler):
    """Writes each record to stderr as one line of text or JSON, without any secret."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def emit(self, record: logging.LogRecord) -> None:
        from liability_jobs.storage.location import redact

        # The traceback of --verbose quotes other libraries' messages as they stand.
        message = redact(without_colours(self.format(record)))
        level = record.levelname.lower()
        if self.as_json:
            moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            line = json.dumps(
                {"time": moment, "level": level, "message": message} | getattr(record, "fields", {})
            )
        else:
            line = printable(message if level == "info" else f"{level}: {message}")
        with contextlib.suppress(OSError):  # A full disk may hold the log too.
            print(line, file=sys.stderr, flush=True)


class _Command(click.Command):
    """A command that refuses a PATH given twice."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Refuse a repeated PATH flag. Click would keep only the last, and so drop data."""
        given = [argument.partition("=")[0] for argument in args]
        for param in self.params:
            flag = param.opts[0]
            if param.metavar == "PATH" and given.count(flag) > 1:
                raise click.UsageError(f"{flag} is given twice; name one folder or glob", ctx)
        return super().parse_args(ctx, args)


def command(name: str, epilog: str) -> Callable[[Callable[..., int | None]], click.Command]:
    """Make a command with the logging flags, whose failures become messages and exit codes."""

    def decorate(function: Callable[..., int | None]) -> click.Command:
        @functools.wraps(function)
        def guarded(log_format: str, verbose: bool, **options: Any) -> None:
            _set_up(log_format == "json", verbose)
            sys.exit(_exit_code(lambda: function(**options), verbose))

        made = click.command(name, _Command, epilog=epilog)(guarded)
        # The logging flags are taken from an empty command, so that --help lists them last.
        only_logging = click.command()(LOGGING(lambda: None))
        made.params.extend(only_logging.params)
        return made

    return decorate


def _set_up(as_json: bool, verbose: bool) -> None:
    """Prepare the process for a command: its streams, its memory, its log and its signals."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Collecting among the libraries' objects, on import and at exit, would slow a small run.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    keep_freed_memory()
    click.get_current_context().obj = _Invocation(as_json, started=time.monotonic())
    root = logging.getLogger()
    root.handlers[:] = [_Lines(as_json)]
    root.handlers[0].addFilter(lambda record: verbose or record.name == "liability")
    _log.setLevel(logging.DEBUG if verbose else logging.INFO)
    # Dask prints through a handler of its own, unless it finds that the root logger has one.
    logging.getLogger("distributed").setLevel(logging.INFO if verbose else logging.CRITICAL)
    logging.captureWarnings(True)
    if not verbose:
        warnings.simplefilter("ignore")

    stopped_at: float | None = None

    def stop(number: int, _: object) -> None:
        nonlocal stopped_at
        if stopped_at is None:
            stopped_at = time.monotonic()
            raise KeyboardInterrupt(signal.Signals(number).name)
        if time.monotonic() - stopped_at > _SAME_STOP_SECONDS:
            signal.signal(number, signal.SIG_DFL)  # A second stop ends the process at once.
            signal.raise_signal(number)

    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, stop)


def _exit_code(work: Callable[[], int | None], verbose: bool) -> int:
    """Do the work and return its exit code. If it fails or is stopped, log why."""
    try:
        return work() or 0
    except click.ClickException:
        raise
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt as error:
        code = 1
        cause = "stopped"
        message = f"stopped by {error}"
        # All is tidied by now. But Python would wait for a worker's thread that is in a kernel.
        deadline = threading.Timer(_GRACE_SECONDS, os._exit, [code])
        deadline.daemon = True
        deadline.start()
    except Exception as error:
        if verbose:
            _log.exception("traceback")
        code, cause, message = _failure(error)
    if cause not in ("input", "busy"):
        message += _AFTER_A_FAILURE.get(click.get_current_context().command.name or "", "")
    log_failure(code, cause, message)
    return code


def _failure(error: Exception) -> tuple[int, str, str]:
    """Return an error's exit code, its `cause` for the JSON log, and its message."""
    from liability_core import ModelError
    from liability_jobs.storage.failures import explained, is_from_s3_client

    if isinstance(error, InputError | ModelError):
        return 2, "input", str(error)
    if isinstance(error, BusyError):
        return 1, "busy", str(error)
    if isinstance(error, StorageError):
        return 1, "storage", str(error)
    if isinstance(error, JobError):
        return 1, "other", str(error)
    if is_from_s3_client(error):
        return 1, "storage", f"storage failed: {explained(error)}"
    if isinstance(error, OSError):
        return 1, "storage", f"storage failed: {error}"
    return 1, "other", f"{type(error).__name__}: {error} (--verbose shows where)"


def log_failure(code: int, cause: str, message: str) -> None:
    _log.error("%s", message, extra={"fields": {"exit_code": code, "cause": cause}})


def _step_log(along_the_way: bool) -> StepLog:
    def say(line: str, fields: dict[str, Any]) -> None:
        _log.info("%s", line, extra={"fields": fields})

    invocation = _invocation()
    log = StepLog(say, along_the_way=along_the_way, at_start=invocation.as_json)
    invocation.step_seconds = log.seconds
    return log


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Log the steps of a job, under a bar if there is a terminal."""
    if not sys.stderr.isatty() or _invocation().as_json:
        yield _step_log(along_the_way=True)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        "{task.description}",
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
    )
    with bars.Progress(
        *columns,
        bars.TimeElapsedColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
    ) as bar:
        task = bar.add_task("starting the cluster", total=None)
        log = _step_log(along_the_way=False)

        def draw(step: str, done: int, total: int) -> None:
            if not done:
                bar.reset(task, total=total, description=step)
            bar.update(task, completed=done)
            log(step, done, total)

        yield draw


def show(sections: Iterable[Section], **fields: Any) -> None:
    """Print for people; or, with --log-format json, print `fields` if there are any."""
    invocation = _invocation()
    if fields and invocation.as_json:
        if invocation.step_seconds is not None:
            fields["seconds"] = round(time.monotonic() - invocation.started, 3)
            fields["step_seconds"] = invocation.step_seconds
        click.echo(json.dumps(fields))
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(highlight=False, width=None if sys.stdout.isatty() else _PIPED_WIDTH)
    for section in sections:
        if isinstance(section, Grid):
            has_header = any(header.lstrip(">") for header in section.headers)
            table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_header=has_header)
            for header in section.headers:
                numeric = header.startswith(">")
                table.add_column(
                    Text(header.lstrip(">")),
                    justify="right" if numeric else "left",
                    overflow="fold",
                )
            for row in section.rows:
                table.add_row(*(Text(printable(cell).replace("\n", r"\n")) for cell in row))
            with console.capture() as captured:
                console.print(table)
            click.echo(re.sub(r" +$", "", captured.get(), flags=re.MULTILINE), nl=False)
        elif isinstance(section, Heading):
            click.secho(f"\n{printable(section.text)}", bold=True)
        else:
            click.echo(printable(section))
