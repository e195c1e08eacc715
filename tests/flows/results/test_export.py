import datetime
from dataclasses import replace

import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pyreadstat
import pytest

from breathtalk.catalog.erasure import begin_withdrawal
from breathtalk.catalog.study import open_study
from breathtalk.catalog.tables import writers
from breathtalk.schemas.tables import TABLES, Table

IDS = ["007", "=1+1", "Zoë", "#N/A"]
WHEN = pd.Timestamp("2025-03-09 08:30:00.120")
LONG = "a_covariate_whose_name_is_far_too_long_for_stata"
PEOPLE = f"participant,2nd,in,by,{LONG}_1,{LONG}_2,年齢,sensor\n007,true,1,2025-01-02,x,y,3,z\n"


@pytest.fixture
def folder(made, tmp_path):
    breaths = {
        "participant": IDS,
        "speaking": [True, False, None, True],
        "start_time": WHEN.tz_localize("UTC"),
    }
    made(people=PEOPLE, daily={"participant": IDS}, breaths=breaths)
    return tmp_path / "made"


def read_excel(path):
    names, *rows = openpyxl.load_workbook(path).worksheets[0].values
    return pd.DataFrame(rows, columns=names)


READERS = {
    "csv": lambda path: pd.read_csv(path, dtype={"participant": str}, keep_default_na=False, na_values=[""]),
    "parquet": pd.read_parquet,
    "xlsx": read_excel,
    "dta": lambda path: pyreadstat.read_dta(path)[0],
    "sav": lambda path: pyreadstat.read_sav(path)[0],
}


def test_every_format_reads_back_the_same(folder, cli):
    assert cli("export", folder, "--format", "all", "--tables", "all", "--exact-text")[0] == 0
    for suffix, read in READERS.items():
        rows = read(folder / f"exports/breaths.{suffix}")
        assert rows.participant.tolist() == IDS, suffix
        assert rows.speaking.astype(float).fillna(-1).tolist() == [1, 0, -1, 1], suffix
        assert pd.to_datetime(rows.start_time, utc=True).dt.round("ms")[0] == WHEN.tz_localize("UTC"), suffix
        assert pd.Timestamp(rows.date[0]).date() == datetime.date(2025, 3, 3), suffix
        assert read(folder / f"exports/daily.{suffix}").conversation_count.isna().all(), suffix
        assert read(folder / f"exports/episodes.{suffix}").shape == (0, len(TABLES["episodes"].columns))
    assert Table.of(pq.read_schema(folder / "exports/daily.parquet")) == TABLES["daily"]


def test_a_formula_stays_text(folder, cli):
    _, _, notes = cli("export", folder, "--format", "csv,excel")
    book = openpyxl.load_workbook(folder / "exports/daily.xlsx")
    assert {(cell.value, cell.data_type) for cell in book["daily"]["B"][1:]} == {(id, "s") for id in IDS}
    assert book["dictionary"].max_row == len(TABLES["daily"].columns) + 1
    assert READERS["csv"](folder / "exports/daily.csv").participant[1] == "'=1+1" and "--exact-text" in notes


def test_names_are_legal_labelled_and_in_the_dictionary(folder, cli):
    cli("export", folder, "--format", "stata,spss")
    dictionary = pd.read_csv(folder / "exports/dictionary.csv").query("table == 'participants'")
    for read, suffix, names in (
        (pyreadstat.read_dta, "dta", "stata_name"),
        (pyreadstat.read_sav, "sav", "spss_name"),
    ):
        rows, about = read(folder / f"exports/participants.{suffix}")
        assert about.column_names == dictionary[names].tolist() and all(about.column_labels)
        assert about.column_names_to_labels["conversation_percent"].endswith("(%)")
        assert rows.set_index("participant").v_2nd.dropna().to_dict() == {"007": 1}
    assert dictionary.stata_name.is_unique and dictionary.stata_name.str.fullmatch(r"[a-z]\w{0,31}").all()


def test_a_table_beyond_a_files_limit_is_split_and_leaves_nothing_stale(folder, cli, monkeypatch):
    asked = ("export", folder, "--format", "xlsx", "--tables", "breaths")
    cli(*asked)
    monkeypatch.setitem(writers.FORMATS, "xlsx", replace(writers.FORMATS["xlsx"], most_rows=3))
    assert "breaths-002.xlsx: 1 row" in cli(*asked)[1]
    files = sorted(folder.glob("exports/*.xlsx"))
    assert [read_excel(file).participant.tolist() for file in files] == [IDS[:3], IDS[3:]]


def test_other_places_are_noted_and_the_studys_own_files_are_safe(folder, cli, tmp_path):
    assert cli("export", folder, "--out", tmp_path / "away")[0] == 0
    assert str(tmp_path / "away") in (folder / "exports/saved-elsewhere.txt").read_text()
    for place in (folder, folder / "tables", folder / "raw/north"):
        assert cli("export", folder, "--out", place)[0] == 2
    assert (folder / "participants.csv").read_text() == PEOPLE
    assert "Did you mean 'daily'?" in cli("export", folder, "--tables", "dayly")[2]


def test_stale_participants_and_unfinished_withdrawals_are_not_passed_over(folder, cli):
    assert "older" not in cli("export", folder)[2]
    (folder / "participants.csv").write_text("participant\nnew\n")
    assert "older" in cli("export", folder)[2]
    begin_withdrawal(open_study(folder), "north", "007")
    assert "withdrew" in cli("export", folder)[2]


def test_r_reads_every_type_as_what_it_is(folder, cli, run_r):
    assert cli("export", folder, "--format", "r,stata,spss", "--tables", "all")[0] == 0
    run_r(
        """
        d <- readRDS("breaths.rds")
        stopifnot(
          is.data.frame(d), identical(as.vector(d$participant), c("007", "=1+1", "Zoë", "#N/A")),
          identical(as.vector(d$speaking), c(TRUE, FALSE, NA, TRUE)), d$date == as.Date("2025-03-03"),
          format(d$start_time, "%F %R %Z") == "2025-03-09 08:30 UTC",
          abs(as.numeric(d$start_time) %% 60 - 0.12) < 1e-5,
          is.na(d$speech_probability), !is.nan(d$speech_probability), nrow(readRDS("episodes.rds")) == 0,
          sum(readRDS("daily.rds")$valid_day == TRUE) == 4
        )
        for (p in list(readRDS("participants.rds"), haven::read_sav("participants.sav"),
                       haven::read_dta("participants.dta"))) {
          stopifnot(inherits(p$first_day, "Date"), is.na(p$first_day), nrow(p) == 4)
          stopifnot(endsWith(attr(p$conversation_percent, "label"), "(%)"))
        }
        stopifnot(is.na(readRDS("participants.rds")$group))
        """,
        folder / "exports",
    )


def test_an_empty_date_is_no_text_in_spss(folder, cli):
    cli("export", folder, "--format", "spss")
    for table, column in (("participants", "first_day"), ("daily", "first_conversation_time")):
        about = pyreadstat.read_sav(folder / f"exports/{table}.sav")[1]
        assert about.readstat_variable_types[column] == "double"
        assert "DATE" in about.original_variable_types[column]
