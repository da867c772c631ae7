"""What holds for the tests and for the examples in docstrings alike."""

import logging
import signal

import pytest

# If Dask finds no handler on import, it detaches its logger. Pytest then lends that logger its own
# handlers, and a cluster that silences them would silence `caplog`.
logging.getLogger().addHandler(logging.NullHandler())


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
