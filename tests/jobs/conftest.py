"""Fixtures for the tests of the jobs."""

import pytest

from tests.jobs.input_files import write_lines


@pytest.fixture
def validate(cli):
    """Validate a networks table that has these lines, and return the log."""

    def run(*lines, flags=(), code=0):
        return cli("validate", f"--networks={write_lines('n.csv', *lines)}", *flags, code=code)

    return run
