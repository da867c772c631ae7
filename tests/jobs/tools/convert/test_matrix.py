"""Matrices as statistical offices, R and pandas write them."""

from pathlib import Path
from random import Random

import polars as pl
import pytest

from tests import oracles
from tests.jobs import brute_force
from tests.jobs.input_files import expected_loss_of, write_text
from tests.jobs.tools.convert.converting import MATRIX, converted, write

IDS = ["Ore", "Steel", "Cars"]
AMOUNTS = [[0, 40, 15], [0, 0, 70], [3, 0, 0]]
ROWS = [[name, *row] for name, row in zip(IDS, AMOUNTS, strict=True)]
EDGES = [("Cars", "Ore", 3), ("Ore", "Cars", 15), ("Ore", "Steel", 40), ("Steel", "Cars", 70)]


@pytest.fixture
def convert(cli):
    """The edges of a matrix, and the log. With `code=2`, only the log."""

    def run(rows, *flags, name="m.csv", code=0):
        if name.endswith(".parquet"):
            pl.DataFrame(rows[1:], rows[0], orient="row").write_parquet(name)
        else:
            write(name, rows)
        log = cli("convert", "matrix", name, *flags, "--out=n.parquet", "--overwrite", code=code)
        return log if code else (sorted(pl.read_parquet("n.parquet").rows()), log)

    return run


def transposed(rows):
    return [list(line) for line in zip(*rows, strict=True)]


def with_totals(word, first):
    at = 1 if first else 4
    rows = [["sector", *IDS], *map(list, ROWS)]
    for row in rows:
        row.insert(at, word if row[0] == "sector" else sum(row[1:]))
    rows.insert(at, [word, *(sum(line[1:]) for line in transposed(rows)[1:])])
    return rows


@pytest.mark.parametrize("name", ["m.csv", "m.xlsx", "m.parquet"])
@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("word", ["Total output", "Insgesamt", "Итого", "合計"])
def test_totals_are_left_out_and_listed(convert, word, first, name):
    edges, log = convert(with_totals(word, first), name=name)
    assert edges == EDGES
    assert log.count(f"of totals, left out unless you pass --assume literal-ids: 1 ('{word}'") == 2


def test_a_sum_under_an_unknown_name_is_for_the_user_to_decide(convert):
    rows = with_totals("Jumla", first=False)
    assert "--ignore-column 'Jumla'" in convert(rows, code=2)
    assert convert(rows, "--ignore-column=Jumla")[0] == EDGES
    assert ("Ore", "Jumla", 55) in convert(rows, "--assume=literal-ids")[0]


def test_rounded_totals_are_left_out_and_those_further_off_are_refused(convert):
    def matrix(*totals):
        rows = [[*row, total] for row, total in zip(ROWS, totals, strict=True)]
        return [["", *IDS, "Total use"], *rows]

    assert convert(matrix(55.2, 69.9, 3))[0] == EDGES
    assert "--ignore-column 'Total use'" in convert(matrix(55, 75, 4), code=2)


def test_subtotals_are_left_out_and_final_demand_stays(convert):
    header = ["", *IDS, "Total intermediate", "Homes", "Exports", "Total final", "Total output"]
    final = [(5, 2), (10, 1), (150, 30)]
    rows = [
        [*row, sum(row[1:]), *uses, sum(uses), sum(row[1:]) + sum(uses)]
        for row, uses in zip(ROWS, final, strict=True)
    ]
    edges, _ = convert([header, *rows])
    assert {head for _, head, _ in edges} == {*IDS, "Homes", "Exports"}
    assert sum(loss for *_, loss in edges) == 128 + 198


def test_a_total_is_not_billed_when_some_of_its_terms_are_ignored(convert):
    imports = [-50, -60, -1]
    rows = [[*row, less, sum(row[1:]) + less] for row, less in zip(ROWS, imports, strict=True)]
    rows = [["", *IDS, "Imports", "Total output"], *rows]
    assert "is negative" in convert(rows, code=2)
    assert "--ignore-column 'Total output'" in convert(rows, "--ignore-column=Imports", code=2)
    assert convert(rows, "--ignore-column=Imports", "--ignore-column=Total output")[0] == EDGES


@pytest.mark.parametrize(
    ("source", "losses"),
    [
        ("Assembly line", (5, 9, 7)),
        ("Line 1", (5, 9, 7)),
        ("Mine", (10, 20, 30)),
        ("Mine", (2000, 2000, 2000)),
    ],
)
def test_a_source_whose_losses_could_be_codes_is_kept(convert, source, losses):
    edges, _ = convert([["", *IDS], [source, *losses], *ROWS])
    assert edges == sorted([*EDGES, *zip([source] * 3, IDS, losses, strict=True)])


def test_a_firm_called_total_is_not_left_out_for_one_equal_cell(convert):
    rows = [["", "Pump", "Total SA", "Shop"], ["Well", 5, 5, 0], ["Total SA", 0, 0, 8]]
    assert "--assume literal-ids" in convert(rows, code=2)


def test_a_firm_may_be_called_total(convert):
    rows = [["", "Well", "Total SA", "Pump"], ["Well", 0, 9, 2], ["Total SA", 0, 0, 5]]
    edges = [("Total SA", "Pump", 5), ("Well", "Pump", 2), ("Well", "Total SA", 9)]
    assert convert(rows)[0] == edges


@pytest.mark.parametrize("name", ["m.csv", "m.xlsx", "m.parquet"])
@pytest.mark.parametrize(
    ("title", "values"), [("NAICS code", (211, 331, 336)), ("Year", [2014] * 3)]
)
def test_codes_and_years_are_not_amounts(convert, title, values, name):
    rows = [[row[0], value, *row[1:]] for row, value in zip(ROWS, values, strict=True)]
    assert convert([["name", title, *IDS], *rows], name=name)[0] == EDGES


PANDAS = [
    ["region", "", "north", "north", "south"],
    ["sector", "", "ore", "steel", "steel"],
    ["region", "sector", "", "", ""],
    ["north", "ore", 0, 40, 25],
    ["north", "steel", 0, 0, 70],
    ["south", "steel", 0, 0, 0],
]

# A merged heading has its text in the first cell only.
MERGED = [
    ["", "region", "north", "", "south"],
    ["", "sector", "ore", "steel", "steel"],
    *PANDAS[2:4],
    ["", "steel", 0, 0, 70],
    PANDAS[5],
]

UNNAMED = [["", "", *PANDAS[0][2:]], ["", "", *PANDAS[1][2:]], *PANDAS[3:]]

BY_REGION = [
    ("north / ore", "north / steel", 40),
    ("north / ore", "south / steel", 25),
    ("north / steel", "south / steel", 70),
]


@pytest.mark.parametrize("name", ["m.csv", "m.xlsx"])
@pytest.mark.parametrize("rows", [PANDAS, MERGED, UNNAMED], ids=["pandas", "merged", "unnamed"])
def test_two_levels_make_one_id(convert, rows, name):
    assert convert(rows, name=name)[0] == BY_REGION
    assert convert(transposed(rows), "--transpose", name=name)[0] == BY_REGION


def test_two_levels_as_pandas_stores_them_in_parquet(convert):
    names = ["('north', 'ore')", "('north', 'steel')", "('south', 'steel')", "region", "sector"]
    rows = [[*row[2:], *row[:2]] for row in PANDAS[3:]]
    assert convert([names, *rows], name="m.parquet")[0] == BY_REGION


def test_the_levels_of_a_world_input_output_table(convert):
    rows = [
        ["", "", "", "", "A01", "C24", "A01", "TOT"],
        ["", "", "", "", "Crops", "Metals", "Crops", "Total output"],
        ["", "", "", "", "AUS", "AUS", "BEL", "TOT"],
        ["", "", "", "", "c1", "c2", "c1", "c62"],
        ["A01", "Crops", "AUS", "r1", 0, 4, 6, 10],
        ["C24", "Metals", "AUS", "r2", 0, 0, 7, 7],
        ["A01", "Crops", "BEL", "r3", 0, 0, 0, 0],
    ]
    edges, _ = convert(rows)
    assert [loss for *_, loss in edges] == [6, 4, 7]
    assert len({end for edge in edges for end in edge[:2]}) == 3


@pytest.mark.parametrize("name", ["m.csv", "m.xlsx"])
def test_codes_beside_names_as_the_bea_writes_them(convert, name):
    rows = [
        ["", "Commodities/Industries", "111CA", 211, 331, "T001"],
        ["IOCode", "Name", "Farms", "Oil", "Metals", "Total Intermediate"],
        ["111CA", "Farms", "...", 4, 6, 10],
        [211, "Oil", "...", "...", 7, 7],
        [331, "Metals", 2, "...", "...", 2],
        ["T005", "Total Intermediate", 2, 4, 13, 19],
    ]
    edges = [("111CA", "211", 4), ("111CA", "331", 6), ("211", "331", 7), ("331", "111CA", 2)]
    assert convert(rows, name=name)[0] == edges


def test_names_that_r_has_respelt_are_restored(convert):
    edges, log = convert([["", "Iron.ore", "X3D"], ["Iron ore", 0, 4], ["3D", 0, 0]])
    assert edges == [("Iron ore", "3D", 4)]
    assert "R has respelt" in log


def test_a_matrix_without_ids_is_refused(convert):
    assert "--assume header-row" in convert([[0, 40, 15], [2, 0, 70], [1, 6, 0]], code=2)


@pytest.mark.parametrize("blank", ["-", "NA", "...", "n/a"])
def test_a_stand_in_for_no_value_is_no_edge(convert, blank):
    assert convert([["", *IDS], *([cell or blank for cell in row] for row in ROWS)])[0] == EDGES


def random_matrix(random):
    """Small whole numbers, whose columns are often sums of others by chance."""
    size = random.randint(2, 7)
    shape = random.choice(["square", "triangular", "bipartite"])
    prefix = random.choice(["", "f", "Line "])
    tails = [f"{prefix}{k}" for k in range(1, size + 1)]
    heads = [f"{prefix}{k + 20}" for k in range(random.randint(2, 6))]
    heads = heads if shape == "bipartite" else tails
    blank = random.choice([0, ""])
    density = random.choice([0.4, 0.7, 1])
    edges = {
        (tail, head): random.randint(1, random.choice([1, 3, 9]))
        for i, tail in enumerate(tails)
        for j, head in enumerate(heads)
        if tail != head and (shape != "triangular" or i < j) and random.random() < density
    }
    edges[tails[0], heads[-1]] = 2
    rows = [[tail, *(edges.get((tail, head), blank) for head in heads)] for tail in tails]
    header = [random.choice(["", "from"]), *heads]
    return [header, *rows], sorted((*edge, loss) for edge, loss in edges.items())


def test_correct_matrices_keep_every_edge(convert):
    random = Random(0)
    for _ in range(150):
        rows, edges = random_matrix(random)
        assert convert(rows)[0] == edges, Path("m.csv").read_text()


def test_a_converted_table_is_read_with_the_same_decimal_mark(cli):
    write_text("matrix.csv", ";s;i;t\ns;0;1,125;4,375\ni;0;0;9,625\n")
    cli("convert", "matrix", "matrix.csv", "--decimal-mark=comma", "--out=edges.csv")
    assert expected_loss_of("edges.csv", decimal_mark="comma") == 4.375


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("name", ["m.csv", "m.xlsx"])
def test_a_network_written_as_a_matrix_comes_back_the_same(cli, name, transpose):
    random = Random(1)
    graph = {edge: random.randint(1, 999) / 10 for edge in oracles.random_graph(random, 9)}
    agents = brute_force.agents_of(graph)
    columns = random.sample(agents, len(agents))
    rows = [[i, *(graph.get((i, j), random.choice([0, ""])) for j in columns)] for i in agents]
    rows.insert(0, ["", *columns])
    write(name, zip(*rows, strict=True) if transpose else rows)
    edges = converted(cli, "matrix", name, *(["--transpose"] if transpose else []))
    assert edges == sorted((*edge, loss) for edge, loss in graph.items())


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["d", 0, -1, 0], "column 'b': the loss"),
        (["a", 0, 1, 0], "2 rows have the id 'a'"),
        (["Total", 0, 1.5, 9], "--ignore-column 'Total'"),
    ],
)
def test_a_bad_row_of_a_matrix_is_refused(cli, row, message):
    write("m.csv", [*MATRIX, row])
    assert message in cli("convert", "matrix", "m.csv", "--out=n.csv", code=2)


@pytest.mark.parametrize("name", ["m.csv", "m.xlsx"])
@pytest.mark.parametrize("before", [["code", "order"], ["order"], ["order", "code"]])
def test_ignored_columns_may_stand_before_the_ids(cli, name, before):
    labels = {"code": ["code", "A", "C", "G"], "order": ["order", 1, 2, 3]}
    rows = [[*(labels[label][k] for label in before), *row] for k, row in enumerate(MATRIX)]
    rows[0][len(before)] = "key"
    flags = [f"--ignore-column={label}" for label in before]
    edges = converted(cli, "matrix", write(name, rows), *flags)
    assert edges == [("a", "b", 1.5), ("a", "c", 4), ("b", "c", 2)]
