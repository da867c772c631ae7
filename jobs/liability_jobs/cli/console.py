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
from liability_jobs.display import Grid, Heading, Section, counted, printable
from liability_jobs.driver.process import keep_freed_memory
from liability_jobs.errors import InputError, JobError

_log = logging.getLogger("liability")
_PROGRESS_SECONDS = 10
_GRACE_SECONDS = 1
# All is written, but some networks were skipped, or some group has no terms.
EXIT_PARTLY = 3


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
    click.get_current_context().meta["json"] = as_json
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
    can_resume = click.get_current_context().command.name in ("run", "settle", "propose", "study")
    resume = "\nthe same command again resumes" if can_resume else ""
    try:
        return work() or 0
    except click.ClickException:
        raise
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt as error:
        code, message = 1, f"stopped by {error}{resume}"
        # All is tidied by now. But Python would wait for a worker's thread that is in a kernel.
        deadline = threading.Timer(_GRACE_SECONDS, os._exit, [code])
        deadline.daemon = True
        deadline.start()
    except Exception as error:
        from liability_core import ModelError

        if verbose:
            _log.exception("traceback")
        if isinstance(error, InputError | ModelError):
            code, message = 2, str(error)
        elif isinstance(error, JobError):
            code, message = 1, f"{error}{resume}"
        elif isinstance(error, OSError):
            code, message = 1, f"storage failed: {error}{resume}"
        else:
            code, message = 1, f"{type(error).__name__}: {error} (--verbose shows where){resume}"
    _log.error("%s", message, extra={"fields": {"exit_code": code}})
    return code


class _StepLog:
    """A line when a step ends; and, if `along_the_way`, one every so often until then."""

    def __init__(self, along_the_way: bool) -> None:
        self._along_the_way, self._started, self._logged = along_the_way, 0.0, 0.0

    def __call__(self, step: str, done: int, total: int) -> None:
        now = time.monotonic()
        fields: dict[str, Any] = {"step": step, "done": done, "total": total}
        if not done:
            self._started = self._logged = now
            if self._along_the_way and click.get_current_context().meta["json"]:
                _log.info("%s: started", step, extra={"fields": fields})
        elif done == total:
            fields["seconds"] = round(now - self._started, 3)
            tasks = counted(total, "task")
            _log.info(
                "%s: %s done in %.1f s", step, tasks, fields["seconds"], extra={"fields": fields}
            )
        elif self._along_the_way and now - self._logged > _PROGRESS_SECONDS:
            self._logged = now
            _log.info("%s: %d of %d tasks done", step, done, total, extra={"fields": fields})


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Log the steps of a job, under a bar if there is a terminal."""
    if not sys.stderr.isatty() or click.get_current_context().meta["json"]:
        yield _StepLog(along_the_way=True)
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
        task, log = bar.add_task("starting the cluster", total=None), _StepLog(along_the_way=False)

        def draw(step: str, done: int, total: int) -> None:
            if not done:
                bar.reset(task, total=total, description=step)
            bar.update(task, completed=done)
            log(step, done, total)

        yield draw


def show(sections: Iterable[Section], **fields: Any) -> None:
    """Print for people; or, with --log-format json, print `fields` if there are any."""
    if fields and click.get_current_context().meta["json"]:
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
