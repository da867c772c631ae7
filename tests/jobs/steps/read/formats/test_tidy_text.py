"""The fast reader of text, whole or in pieces, reads what the careful reader reads."""

import gzip
import hashlib
import random
from collections import Counter
from pathlib import Path

import pytest

from liability_jobs.model.coded import texts
from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.files import division, fingerprint
from liability_jobs.steps.read.files.discover import discover
from liability_jobs.steps.read.formats import delimited
from liability_jobs.steps.read.table import Reader
from liability_jobs.steps.read.values import amounts
from liability_jobs.steps.read.values.ids import read_ids
from liability_jobs.steps.read.values.numerals import Numerals

NEVER = 1 << 60
ODD_IDS = [
    *("Müller", " padded ", "007", "NA", "NULL", r"\N", "", "#REF!", '="01"', "---", "loss"),
    *('"quoted"', '"a,b;c"', '"say ""so"""', ' "spaced"', '"two\nlines"', '5" pipe', "C:\\"),
]
ODD_LOSSES = [
    *("0", "007", "1.250", "0.125", "2.675", "0.005", "9.995", ".5", "5.", "1e3", "+4", " 12 "),
    *('"8.25"', "$3.50", "", "-1", "nan", "ten", "1.2.3", "9" * 16, "9" * 19, "0." + "3" * 45),
    *("2.5e-07", "3E+12", "1e+99", "1.250e+02", "e-07", "1e-0x"),
]
BREAKING_LINES = [
    "a,b",
    "a,b,1,x,y",
    '"open,b,1,x',
    '"a"b,c,1,x',
    r'"a\"b",c,1,x',
    "to,from,loss,note",
]
HARMLESS_LINES = ["", ",,,", ",,,remark", "---,---,---,---", "from,to,loss,note", "a,b,1,x,,"]


def write_untidy(seed):
    """Mostly plain rows, so that some stretches are tidy and some are not."""
    draw = random.Random(seed)
    separator = draw.choice(",;\t|")
    oddness = draw.choice([0, 0.02, 0.1])

    def cell(plain, odd):
        return draw.choice(odd) if draw.random() < oddness else plain

    def row():
        ends = (cell(f"f{draw.randrange(30)}", ODD_IDS) for _ in range(2))
        loss = f"{draw.uniform(0, 10 ** draw.randrange(9)):.{draw.randrange(6)}f}"
        line = separator.join([*ends, cell(loss, ODD_LOSSES), "x"])
        return cell(line, [other.replace(",", separator) for other in HARMLESS_LINES])

    rows = [row() for _ in range(draw.randint(30, 80))]
    if draw.random() < 0.2:
        rows.insert(draw.randrange(len(rows)), draw.choice(BREAKING_LINES).replace(",", separator))
    top = [*["Contracts"] * draw.randrange(2), separator.join(["from", "to", "loss", "note"])]
    newline = draw.choice(["\n", "\r\n"])
    text = newline.join(top + rows) + draw.choice([newline, ""])
    content = text.encode(draw.choice(["utf-8", "utf-8-sig", "cp1252"]))
    Path(f"{seed}.csv").write_bytes(gzip.compress(content) if seed % 10 == 9 else content)
    return f"{seed}.csv"


def pieces_of(name):
    (file,) = fingerprint.fingerprint(discover(name, Reading(), Findings()))
    return file.pieces


def read(name, decimals):
    """Each row with its line, the problems, and the counts of warnings; or why it is unreadable."""
    findings = Findings()
    reader = Reader(INPUTS["networks"].for_flags([]), Reading(), decimals, "default", findings)
    rows = reader.whole(pieces_of(name))
    if "unreadable file" in findings.shown:
        return findings.shown["unreadable file"][0]
    tails, heads = rows.ids["from_agent"], rows.ids["to_agent"]
    losses = enumerate(rows.amounts["loss"].tolist())
    values = [(rows.where(k), tails.text(k), heads.text(k), loss) for k, loss in losses]
    problems = {kind: sorted(messages) for kind, messages in findings.shown.items()}
    return values, problems, findings.warning_counts


def read_carefully(name, decimals):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "FAST_FROM_BYTES", NEVER)
        patch.setattr(amounts, "BULK_FROM_ROWS", NEVER)
        patch.setattr(fingerprint, "_DIVIDED_FROM_BYTES", NEVER)
        return read(name, decimals)


@pytest.fixture
def taken(monkeypatch):
    """Make small files take the fast path, and count how often they do."""
    counts = Counter()
    tidy_columns = delimited.tidy_columns
    scan = amounts.scan

    def counted_columns(*arguments):
        columns = tidy_columns(*arguments)
        counts["declined" if columns is None else "arrow"] += 1
        return columns

    def counted_scan(*arguments):
        counts["bulk"] += 1
        return scan(*arguments)

    monkeypatch.setattr(delimited, "tidy_columns", counted_columns)
    monkeypatch.setattr(amounts, "scan", counted_scan)
    monkeypatch.setattr(delimited, "FAST_FROM_BYTES", 0)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 250)
    monkeypatch.setattr(amounts, "BULK_FROM_ROWS", 1)
    monkeypatch.setattr("liability_jobs.model.findings.SHOWN_PER_KIND", NEVER)
    return counts


@pytest.fixture
def divided(monkeypatch):
    """Cut small files too. A cut falls only at the end of a block, so the blocks are small."""

    def checksum(location, also=lambda _: None):
        content = Path(location.path).read_bytes()
        for start in range(0, len(content), 150):
            also(content[start : start + 150])
        return hashlib.sha256(content).hexdigest()

    monkeypatch.setattr(fingerprint, "checksum", checksum)
    monkeypatch.setattr(fingerprint, "_DIVIDED_FROM_BYTES", 0)
    monkeypatch.setattr(division, "PIECE_LINES", 15)


@pytest.mark.parametrize(("decimals", "first_seed"), [(None, 0), (2, 100)])
def test_the_fast_reader_gives_the_careful_readers_values_and_errors(taken, decimals, first_seed):
    results = Counter()
    for name in map(write_untidy, range(first_seed, first_seed + 50)):
        expected = read_carefully(name, decimals)
        assert read(name, decimals) == expected, name
        results["unreadable" if isinstance(expected, str) else bool(expected[1])] += 1
    assert len(results) == 3, "clean, faulty and unreadable files are all tried"
    assert min(taken["arrow"], taken["bulk"]) > 50
    assert taken["declined"] > 10


@pytest.mark.usefixtures("taken", "divided")
@pytest.mark.parametrize("fast_from", [0, NEVER], ids=["fast", "careful"])
def test_a_divided_file_gives_the_rows_of_the_whole(monkeypatch, fast_from):
    monkeypatch.setattr(delimited, "FAST_FROM_BYTES", fast_from)
    names = [write_untidy(seed) for seed in range(200, 230)]
    for name in names:
        assert read(name, 2) == read_carefully(name, 2), name
    assert sum(len(pieces_of(name)) > 1 for name in names) > 15


@pytest.mark.parametrize(
    ("decimals", "expected"), [(None, [2.675, 0.005, 9.995, 7, 0.1]), (2, [268, 1, 1000, 700, 10])]
)
def test_plain_numbers_in_bulk_are_exact_and_round_halves_up(taken, decimals, expected):
    lines = (f"a,b,{loss}\n" for loss in ("2.675", "0.005", "9.995", "007", "0.10"))
    Path("n.csv").write_text("from,to,loss\n" + "".join(lines))
    assert [row[-1] for row in read("n.csv", decimals)[0]] == expected
    assert set(taken) == {"arrow", "bulk"}


@pytest.mark.usefixtures("taken", "divided")
def test_the_last_piece_can_tell_the_first_its_decimal_mark_and_its_encoding():
    text = "from;to;loss\n" + "a;b;1.250\n" * 60 + "a;Müller;0,5\n"
    Path("n.csv").write_bytes(text.encode("cp1252"))
    assert len(pieces_of("n.csv")) > 2
    values, problems, _ = read("n.csv", None)
    assert [row[2:] for row in values] == [("b", 1250)] * 60 + [("Müller", 0.5)]
    assert not problems


def test_plain_numbers_of_every_length_become_the_nearest_double():
    generator = random.Random(0)
    cells = []
    for length in list(range(1, 25)) * 200:
        digits = "".join(generator.choices("0123456789", k=length))
        point = generator.randint(1, length)
        cells.append(f"{digits[:point]}.{digits[point:]}".removesuffix("."))
    numerals = Numerals(
        lambda: iter(()), Reading(decimal_mark="point"), point_is_decimal=True, percent=False
    )
    column = amounts.read_amounts(texts(cells), None, numerals)
    assert column.values.tolist() == list(map(float, cells))


@pytest.mark.parametrize("decimals", [None, 2])
@pytest.mark.parametrize("mark", ["point", "comma"])
def test_marks_and_exponents_are_read_alike_in_bulk_and_one_by_one(monkeypatch, mark, decimals):
    cells = [
        "1,250",
        "1.250",
        "0,125",
        "0.125",
        "2,5e-07",
        "2.5E+07",
        "1,250e+02",
        "7e-03",
        "1,2,3",
    ]
    results = []
    for bulk_from in (1, NEVER):
        monkeypatch.setattr(amounts, "BULK_FROM_ROWS", bulk_from)
        numerals = Numerals(list, Reading(decimal_mark=mark), point_is_decimal=False, percent=False)
        column = amounts.read_amounts(texts(cells), decimals, numerals)
        results.append((column.values.tolist(), column.faulty.tolist(), column.rounded.tolist()))
    assert results[0] == results[1]


def test_an_id_is_read_alike_whether_or_not_its_neighbours_are_plain():
    chance = random.Random(0)
    made_up = ["".join(chance.choices("09aE_-./:+, #", k=chance.randint(1, 5))) for _ in range(500)]
    for text in [*ODD_IDS, "1.23E+11", "1.23456e+11", "\tA", "A\x00", *made_up]:
        alone, beside = (read_ids(texts(ids), typed=True) for ids in ([text], [text, "é"]))
        assert (alone.ids.text(0), alone.faults) == (beside.ids.text(0), beside.faults)
