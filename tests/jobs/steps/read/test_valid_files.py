"""Valid files are read, and a refusal names its real cause."""

import errno
import zipfile
from pathlib import Path

import duckdb
import fsspec
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fsspec.implementations.memory import MemoryFile

from liability_jobs import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.files.discover import discover
from liability_jobs.steps.read.files.fingerprint import fingerprint
from liability_jobs.steps.read.table import Reader
from tests.support import TRIANGLE, save, table

ROWS = [("s", "i", 1), ("s", "t", 4), ("i", "t", 2)]


def edges(path, **flags):
    findings, reading = Findings(), Reading(**flags)
    files = fingerprint(discover(path, reading, findings))
    if problems := [file.problem for file in files if file.problem]:
        raise InputError(*problems)
    reader = Reader(INPUTS["networks"].for_flags([]), reading, None, "default", findings)
    rows = reader.whole([piece for file in files for piece in file.pieces])
    if findings.counts:
        raise findings.error()
    tails, heads = rows.ids["from_agent"], rows.ids["to_agent"]
    return [(tails.text(k), heads.text(k), loss) for k, loss in enumerate(rows.amounts["loss"])]


def refusal(path):
    with pytest.raises(InputError) as raised:
        edges(path)
    assert "damaged" not in str(raised.value)
    return str(raised.value)


def encoded(name, columns, text, numbers="PLAIN", **options):
    rows = pa.table(columns)
    chosen = {field.name: text if field.type == pa.string() else numbers for field in rows.schema}
    pq.write_table(rows, name, use_dictionary=False, column_encoding=chosen, **options)
    return name


def workbook(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("n.xlsx")
    return "n.xlsx"


@pytest.mark.parametrize("pages", ["1.0", "2.0"])
@pytest.mark.parametrize("text", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
@pytest.mark.parametrize("numbers", ["DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"])
def test_every_parquet_encoding_is_read(text, numbers, pages):
    columns = TRIANGLE | {"loss": [1, 4, 2]}
    assert edges(encoded("n.parquet", columns, text, numbers, data_page_version=pages)) == ROWS


def test_duckdbs_second_parquet_version_is_read():
    query = "SELECT 'f' || k AS from_agent, 'g' || k AS to_agent, k AS loss FROM range(50) t(k)"
    duckdb.connect().sql(f"COPY ({query}) TO 'n.parquet' (PARQUET_VERSION V2)")
    assert "DELTA" in str(pq.read_metadata("n.parquet").row_group(0).column(0).encodings)
    assert edges("n.parquet") == [(f"f{k}", f"g{k}", k) for k in range(50)]


def test_delta_encoded_text_is_read_in_every_table(cli):
    edge = {"scenario_id": ["fire"], "from_agent": ["s"], "to_agent": ["t"], "loss": [2.0]}
    tables = {
        "networks": TRIANGLE,
        "scenarios": edge,
        "shocks": {"source": ["s"]},
        "custom-weights": {"agent": ["s", "i"], "weight": [1.0, 3.0]},
        "owners": {"agent": ["s", "i", "t"], "owner": ["Ash", "Oak", "Oak"]},
    }
    flags = [f"--{name}={encoded(name, rows, 'DELTA_BYTE_ARRAY')}" for name, rows in tables.items()]
    cli("run", *flags, "--rule=custom", "--out=o")
    assert table("o", "ledger").select("agent", "liability").rows() == [("i", 1.5), ("s", 0.5)]
    cli("settle", flags[0], f"--cancellations={encoded('c', edge, 'DELTA_BYTE_ARRAY')}", "--out=p")
    assert table("p", "ledger").select("agent", "liability").rows() == [("i", 0.5), ("s", 1.5)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("manifest", b'{"entries": [{"url": "s3://lake/n/0000_part_00.parquet"}]}'),
        ("query.csv.metadata", b"\n\x1b2031\x00\x01hive"),
        ("query-manifest.csv", b"s3://lake/n/0000_part_00.parquet\n"),
    ],
)
def test_the_side_files_of_redshift_and_athena_are_skipped(name, content):
    save("n/0000_part_00.parquet", TRIANGLE)
    Path("n", name).write_bytes(content)
    assert edges("n") == ROWS


def test_a_supplier_and_a_buyer_are_the_ends_of_an_edge():
    Path("n.csv").write_text("buyer_id,supplier_id,loss\nb,a,3\n")
    assert edges("n.csv") == [("a", "b", 3)]


def test_the_sheet_that_has_every_mapped_column_is_chosen():
    workbook(
        Sales=[["Mill", "Customer"], ["m", "x"]], Trips=[["Mill", "Dock", "loss"], ["m", "d", 8]]
    )
    assert edges("n.xlsx", columns=(("from_agent", "Mill"), ("to_agent", "Dock"))) == [
        ("m", "d", 8)
    ]


def test_encrypted_parquet_is_called_encrypted():
    content = Path(save("n.parquet", TRIANGLE)).read_bytes()
    Path("n.parquet").write_bytes(b"PARE" + content[4:-4] + b"PARE")
    assert "encrypted Parquet" in refusal("n.parquet")


def test_a_strict_workbook_is_called_strict():
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
    workbook(networks=[list(TRIANGLE), *ROWS])
    with zipfile.ZipFile("n.xlsx") as source, zipfile.ZipFile("strict.xlsx", "w") as target:
        for name in source.namelist():
            strict = source.read(name).replace(usual, b"purl.oclc.org/ooxml/spreadsheetml/main")
            target.writestr(name, strict)
    assert "Strict Open XML" in refusal("strict.xlsx")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from_agent to_agent loss\na b 1\n", "separated by spaces"),
        ('"from" "to" "loss"\n"1" "a" "b" 1\n', "separated by spaces"),
        ('"from","to","loss"\n"1","a","b",1\n"2","b","c",2\n', "row.names=FALSE"),
    ],
)
def test_text_from_r_is_refused_for_its_real_cause(text, cause):
    Path("n.txt").write_text(text)
    assert cause in refusal("n.txt")


def test_rs_unnamed_first_column_is_passed_over_or_given_by_position():
    Path("n.csv").write_text('"","from","to","loss"\n"1","a","b",5\n')
    assert edges("n.csv") == [("a", "b", 5)]
    Path("n.csv").write_text('"","to_agent","loss"\n"a","b",5\n')
    assert "--column 'networks.from_agent=#1'" in refusal("n.csv")
    assert edges("n.csv", columns=(("networks.from_agent", "#1"),)) == [("a", "b", 5)]


@pytest.mark.parametrize("name", ["n.parquet", "n.xlsx", "n.csv"])
def test_a_failing_store_is_worth_a_retry_and_is_not_called_damage(cli, monkeypatch, name):
    save("n.parquet", TRIANGLE)
    workbook(networks=[list(TRIANGLE), *ROWS])
    Path("n.csv").write_text("from,to,loss\ns,i,1\ns,t,4\ni,t,2\n")
    store, url = fsspec.filesystem("memory"), f"memory://expired/{name}"
    monkeypatch.setattr(type(store), "store", {})
    store.pipe(url, Path(name).read_bytes())
    assert edges(url) == ROWS

    def expired(self, size=-1):
        """The first look at the format succeeds. Then S3's 400 arrives, as s3fs passes it on."""
        if size == 4:
            return bytes(self.getvalue()[:4])
        raise OSError(errno.EINVAL, "Bad Request")

    monkeypatch.setattr(MemoryFile, "read", expired)
    said = cli("validate", f"--networks={url}", code=1)
    assert "storage failed" in said
    assert "damaged" not in said
