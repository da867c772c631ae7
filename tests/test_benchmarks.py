"""Every benchmark still works at its tiny size. No time is judged."""

import re

import pytest

from benchmarks.__main__ import BENCHMARKS, main
from benchmarks.measure import race, report, warm_up
from benchmarks.sizes import at_size, size
from tests.object_store import use_s3_at
from tests.processes import free_port

# A benchmark reports a ratio, such as "1.25x the time", a count of requests, the shares of
# the firms that lose, or a time with its memory.
MEASUREMENT = re.compile(
    r"\d\.\d+x (as fast|the time)|^requests for .*: [1-9]|robust .*\d% .*\d%| s .*, [\d.]+ GB",
    re.MULTILINE,
)
VERDICT = re.compile(r"\b(target|met|MISSED)\b")
NO_FIGURE = re.compile(r"\b(skipped|nan|inf)x?\b")


def case(name):
    """Return a benchmark's name with its marks. The slow tests must run without MinIO."""
    if name.startswith("store-"):
        return pytest.param(name, marks=[pytest.mark.integration, pytest.mark.servers])
    return pytest.param(name, marks=pytest.mark.slow)


@pytest.mark.parametrize("name", [case(name) for name in BENCHMARKS])
def test_a_tiny_benchmark_reports_its_measurement_and_no_verdict(name, capsys, monkeypatch):
    # This hides the user's own AWS settings. A benchmark names the port of its own server.
    use_s3_at(free_port(), monkeypatch)
    with pytest.raises(SystemExit) as ended:
        main(["--tiny", name])
    assert ended.value.code == 0
    printed = capsys.readouterr().out
    assert MEASUREMENT.search(printed), printed
    assert not VERDICT.search(printed), printed
    assert not NO_FIGURE.search(printed), printed


@pytest.mark.parametrize(
    ("tiny", "calls", "ending"),
    [(False, [1000] * 4, "3.00x the time (target 2) MISSED\n"), (True, [10], "3.00x the time\n")],
)
def test_only_the_full_size_has_a_warm_up_many_rounds_and_a_verdict(tiny, calls, ending, capsys):
    sizes = []

    def work():
        sizes.append(size(1000, tiny=10))

    with at_size(tiny=tiny):
        warm_up(work)
        race(work, rounds=3)
        report("ours : theirs", [3.0], [1.0], at_most=2)
    assert sizes == calls
    assert capsys.readouterr().out.endswith(ending)


def test_an_unknown_benchmark_is_refused_before_any_is_run(capsys):
    with pytest.raises(SystemExit, match=r"no benchmark \['wieghts'\]; choose from \['weights'"):
        main(["--tiny", "sweeps", "wieghts"])
    assert capsys.readouterr().out == ""
