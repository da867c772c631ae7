"""What holds for the tests and for the examples in docstrings alike."""

import logging
import signal

import pytest

# If Dask finds no handler on import, it detaches its logger. Pytest then lends that logger its own
# handlers, and a cluster that silences them would silence `caplog`.
logging.getLogger().addHandler(logging.NullHandler())


def pytest_addoption(parser):
    parser.addoption(
        "--no-skips",
        action="store_true",
        help="fail any test that would be skipped, unless it is marked public_data",
    )


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    return _refuse_skip((yield), item)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """A whole module may be skipped as it is imported."""
    return _refuse_skip((yield), collector)


def _refuse_skip(report, node):
    is_skipped = report.skipped and not hasattr(report, "wasxfail")
    may_skip = not node.config.getoption("--no-skips") or node.get_closest_marker("public_data")
    if is_skipped and not may_skip:
        _file, _line, reason = report.longrepr
        report.outcome = "failed"
        report.longrepr = f"--no-skips forbids this: {reason}"
    return report


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """Each test works in its own folder, and the command line's global set-up is undone."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DASK_SCHEDULER_ADDRESS", raising=False)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    monkeypatch.setattr(logging.getLogger(), "handlers", list(logging.getLogger().handlers))
    yield
    logging.captureWarnings(False)
    for number, handler in handlers.items():
        signal.signal(number, handler)
