import json
import shutil

import pytest

REFUSED = [
    "COPY daily TO '{new}'",
    "COPY (SELECT 1) TO '{table}' (USE_TMP_FILE false)",
    "WITH x AS (COPY (SELECT 1) TO '{table}' (USE_TMP_FILE false)) SELECT 1",
    "EXPLAIN ANALYZE COPY (SELECT 1) TO '{new}'",
    "SELECT 1; COPY daily TO '{new}'",
    "EXPORT DATABASE '{new}'",
    "ATTACH '{new}' AS other",
    "FROM read_csv('{outside}')",
    "FROM read_text('{study}/../outside.csv')",
    "FROM read_text('{study}/study.toml')",
    "FROM '{outside}'",
    "FROM glob('{study}/../*')",
    "FROM query('FROM read_csv(''{outside}'')')",
    "FROM enable_logging(storage = 'file', storage_path = '{new}')",
    "INSTALL '{new}.duckdb_extension'",
    "LOAD '{new}.duckdb_extension'",
    "SET enable_external_access = true",
    "SET lock_configuration = false; FROM '{outside}'",
    "DROP VIEW daily",
    "CREATE TABLE t AS FROM daily",
    "",
]


@pytest.fixture
def folder(made, tmp_path):
    made(daily={"participant": ["007", "008"], "conversation_count": [1, 2]})
    return tmp_path / "made"


def test_nothing_is_written_and_nothing_else_is_read(folder, cli, tmp_path):
    (outside := tmp_path / "outside.csv").write_text("word\nprivate\n")
    table = (folder / "tables/daily.parquet").resolve()

    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    before = files()
    for sql in REFUSED:
        sql = sql.format(new=tmp_path / "new", outside=outside, study=folder, table=table)
        for format in ("table", "csv"):
            status, out, errors = cli("query", folder, sql, "--format", format)
            assert (status, out) == (2, "") and "private" not in errors, sql
    assert files() == before


@pytest.mark.parametrize(
    "sql",
    [
        "DESCRIBE daily",
        "SUMMARIZE daily",
        "SHOW TABLES",
        "SELECT 'Zoë;' AS name;",
        "PIVOT daily ON participant USING sum(conversation_count) GROUP BY site",
        "FROM daily a, daily b WHERE a.participant < b.participant AND a.date = '2025-03-03'; -- a remark",
    ],
)
def test_ways_of_reading_work(folder, cli, sql):
    for format in ("table", "csv"):
        status, out, _ = cli("query", folder, sql, "--format", format)
        assert status == 0 and len(out.splitlines()) > 1


@pytest.mark.parametrize(
    ("sql", "words"),
    [
        ("FROM dayly", "The tables are daily"),
        ("FROM datasets", "The tables are daily"),
        ("SELECT talk FROM daily", "daily has site, participant"),
        ("SELEC 1 FORM", "single quotes"),
        ("DELETE FROM daily", "read-only"),
        ("SELECT 1; SELECT 2", "2 statements"),
    ],
)
def test_errors_help(folder, cli, sql, words):
    assert words in cli("query", folder, sql)[2]


def test_a_damaged_table_is_named_with_its_remedy(folder, cli):
    table = (folder / "tables/daily.parquet").resolve()
    content = table.read_bytes()
    for damaged in (content[:4] + bytes(200) + content[204:], content[:100]):
        table.write_bytes(damaged)
        assert "run --verify" in cli("query", folder, "FROM daily")[2]


def test_json_is_valid_whatever_the_numbers(folder, cli):
    sql = """SELECT 'nan'::DOUBLE AS a, ['-inf'::DOUBLE, 1] AS b, 'a "NaN" Infinity' AS "NaN" """
    output = cli("query", folder, sql, "--format", "json")[1]
    assert json.loads(output) == [{"a": None, "b": [None, 1], "NaN": 'a "NaN" Infinity'}]


@pytest.mark.parametrize("format", ["table", "csv", "json"])
def test_only_the_studys_tables_are_listed(folder, cli, format):
    output = cli("query", folder, "SHOW TABLES", "--format", format)[1]
    assert "daily" in output and "_result" not in output and "arrow" not in output


def test_copied_tables_give_the_studys_own_summary(made, random_days, cli, tmp_path):
    people = "participant,Age (years),first_day\n" + "".join(
        f"{n:03},{20 + n},2025-03-04\n" for n in range(9)
    )
    settings = made("summary.min_valid_days = 2").settings.model_dump_json()
    (tmp_path / "made/excluded_days.csv").write_text("participant,date\n003,2025-03-05\n")
    made("summary.min_valid_days = 2", people, daily=random_days(8, 3), runs={"settings": [settings]})
    (copy := tmp_path / "copy").mkdir()
    for table in (tmp_path / "made/tables").glob("*.parquet"):
        shutil.copy(table, copy)
    (copy / "parts").mkdir()  # a real study's minutes are a folder
    (copy / "minutes.parquet").rename(copy / "parts/part.parquet")
    (copy / "parts").rename(copy / "minutes.parquet")
    for command in (("summary", "--show", "all", "--by", "age"), ("query", "FROM days", "--format", "csv")):
        own, copied = (cli(command[0], place, *command[1:]) for place in (tmp_path / "made", copy))
        assert own[:2] == copied[:2] and own[0] == 0
    assert cli("export", copy)[::2] == (0, "")
    (copy / "days.parquet").unlink()
    assert "days were excluded" in cli("summary", copy)[2]


def test_csv_guards_text_but_not_numbers_unless_told_not_to(folder, cli):
    sql = """SELECT '=cmd()' AS "@id", -1 AS a, -2.0::DOUBLE AS a, [1, 2] AS list, DATE '2025-03-04' AS day"""
    _, out, errors = cli("query", folder, sql, "--format", "csv")
    assert out == """'@id,a,a,list,day\n'=cmd(),-1,-2.0,"[1, 2]",2025-03-04\n""" and "--exact-text" in errors
    _, out, errors = cli("query", folder, sql, "--format", "csv", "--exact-text")
    assert "'" not in out and not errors


def test_a_query_that_fails_late_prints_no_rows(folder, cli):
    sql = "SELECT CASE WHEN range < 400000 THEN range ELSE error('late') END FROM range(500000)"
    status, out, errors = cli("query", folder, sql, "--format", "csv")
    assert (status, out) == (2, "") and "The query failed" in errors and "late" in errors
