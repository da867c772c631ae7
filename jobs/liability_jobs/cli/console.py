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
from datetime import UTC, datetime
from typing import Any

import click

from liability_jobs.cli.options import LOGGING
from liability_jobs.display import Grid, Heading, Section, printable
from liability_jobs.driver.process import keep_freed_memory
from liability_jobs.driver.step_log import StepLog
from liability_jobs.errors import BusyError, InputError, JobError, StorageError

_log = logging.getLogger("liability")
_GRACE_SECONDS = 1
# All is written, but some networks were skipped, or some group has no terms.
EXIT_PARTLY = 3
_AFTER_A_FAILURE = {
    **dict.fromkeys(("run", "settle", "propose", "study"), "\nthe same command again resumes"),
    "verify": "\nthe check did not finish, which is no sign of damage; verify again",
}


class _Lines(logging.Handler):
    """Writes each record to stderr as one line of text or JSON, without any secret."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def emit(self, record: logging.LogRecord) -> None:
        from liability_jobs.storage.location import redact

        message, level = redact(self.format(record)), record.levelname.lower()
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
        """Click keeps the last of a repeated flag, which for an input would drop data."""
        given = [argument.partition("=")[0] for argument in args]
        for flag in (param.opts[0] for param in self.params if param.metavar == "PATH"):
            if given.count(flag) > 1:
                raise click.UsageError(f"{flag} is given twice; name one folder or glob", ctx)
        return super().parse_args(ctx, args)


def command(name: str, epilog: str) -> Callable[[Callable[..., int | None]], click.Command]:
    """A command with the logging flags, whose failures become messages and exit codes."""

    def decorate(function: Callable[..., int | None]) -> click.Command:
        @functools.wraps(function)
        def guarded(log_format: str, verbose: bool, **options: Any) -> None:
            _set_up(log_format == "json", verbose)
            sys.exit(_exit_code(lambda: function(**options), verbose))

        made = click.command(name, _Command, epilog=epilog)(guarded)
        made.params.extend(click.command()(LOGGING(lambda: None)).params)
        return made

    return decorate


def _set_up(as_json: bool, verbose: bool) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Collecting among the libraries' objects, on import and at exit, would slow a small run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    keep_freed_memory()
    click.get_current_context().meta.update(json=as_json, started=time.monotonic())
    root = logging.getLogger()
    root.handlers[:] = [_Lines(as_json)]
    root.handlers[0].addFilter(lambda record: verbose or record.name == "liability")
    _log.setLevel(logging.DEBUG if verbose else logging.INFO)
    # Dask prints through a handler of its own, unless it finds that the root logger has one.
    logging.getLogger("distributed").setLevel(logging.INFO if verbose else logging.CRITICAL)
    logging.captureWarnings(True)
    if not verbose:
        warnings.simplefilter("ignore")

    def stop(number: int, _: object) -> None:
        for each in (signal.SIGINT, signal.SIGTERM):
            signal.signal(each, signal.SIG_DFL)  # A second signal ends the process at once.
        raise KeyboardInterrupt(signal.Signals(number).name)

    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, stop)


def _exit_code(work: Callable[[], int | None], verbose: bool) -> int:
    try:
        return work() or 0
    except click.ClickException:
        raise
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt as error:
        code, cause, message = 1, "stopped", f"stopped by {error}"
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
    """The exit code, the `cause` for the JSON log, and the message."""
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

    meta = click.get_current_context().meta
    log = StepLog(say, along_the_way=along_the_way, at_start=meta["json"])
    meta["step_seconds"] = log.seconds
    return log


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Log the steps of a job, under a bar if there is a terminal."""
    if not sys.stderr.isatty() or click.get_current_context().meta["json"]:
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
        task, log = bar.add_task("starting the cluster", total=None), _step_log(along_the_way=False)

        def draw(step: str, done: int, total: int) -> None:
            if not done:
                bar.reset(task, total=total, description=step)
            bar.update(task, completed=done)
            log(step, done, total)

        yield draw


def show(sections: Iterable[Section], **fields: Any) -> None:
    """Print for people; or, with --log-format json, print `fields` if there are any."""
    meta = click.get_current_context().meta
    if fields and meta["json"]:
        if "step_seconds" in meta:
            fields["seconds"] = round(time.monotonic() - meta["started"], 3)
            fields["step_seconds"] = meta["step_seconds"]
        click.echo(json.dumps(fields))
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(highlight=False, width=None if sys.stdout.isatty() else 200)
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
