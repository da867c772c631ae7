"""An id is read as its writer meant it, or is refused."""

import pytest

from liability_jobs import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.steps.read.formats import cells
from tests.jobs.input_files import HEADER, HEADER_LINE, expected_loss_of, write_edges, write_text
from tests.jobs.steps.read.reading import read_edges
from tests.support import table


@pytest.mark.parametrize("assumed", [(), ("backslash-escapes",)])
def test_a_databases_null_marker_is_null(assumed):
    with pytest.raises(InputError, match="line 3: to_agent is null"):
        read_edges(write_edges("a,b,1", r"b,\N,2"), *assumed)


@pytest.mark.parametrize("word", ["NULL", "NaN", "None", "n/a"])
def test_a_word_for_null_is_kept_as_an_id_with_a_warning(word):
    findings = Findings()
    assert read_edges(write_edges(f"a,{word},1"), findings=findings) == [("a", word, 1)]
    assert findings.warning_counts == {"ids that look like a null, and are kept as ids": 1}


def test_an_id_that_is_wrapped_as_a_formula_is_unwrapped():
    write_edges('a,="004",1', '"=""004""",c,2', "004,d,3")
    assert read_edges("n.csv") == [("a", "004", 1), ("004", "c", 2), ("004", "d", 3)]


def test_an_id_rounded_to_six_digits_is_refused():
    with pytest.raises(InputError, match="restore the id"):
        expected_loss_of(write_text("a.csv", HEADER_LINE + "s,123456789012,5\n1.23457e+11,t,100\n"))


def test_a_blank_means_as_above_across_batches(cli, validate, monkeypatch):
    monkeypatch.setattr(cells, "_BATCH_CELLS", 6)
    lines = HEADER, "a,b,1", ",c,2", ",d,3", ",e,4", ",f,5", "b,g,6", ",h,7"
    assert "--assume fill-down" in validate(*lines, code=2)
    cli("run", "--networks=n.csv", "--assume=fill-down", "--out=o")
    edges = table("o", "edge_risk").select("from_agent", "to_agent").rows()
    assert edges == [("a", "c")]
    assert table("o", "sources")["source"].to_list() == ["a"]
