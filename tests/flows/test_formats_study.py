"""The real devices' samples, with nothing but time zones in the settings."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

FORMATS = Path(__file__).parents[3] / "shared/data/formats"
# A device's date, and the seconds in its header or its first and last stamps.
EXPECTED = {
    "autosense": ("2016-11-29", None),
    "biopac": ("2016-02-02", 241 / 3.90625),
    "edf": ("2009-03-07", 900),
    "hexoskin": ("2021-05-14", (35184 - 155) / 128),
    "opensignals": ("2018-07-05", 60),
    "wfdb": ("1994-08-15", 600),
    "zephyr": ("2018-07-07", 1200),
}


def autosense_seconds():
    steps = np.diff(np.loadtxt(FORMATS / "autosense/rip.csv.gz", delimiter=",")[:, 0]) / 1e6
    return np.where(steps <= 1 + 3 / 64, steps, 3 / 64).sum()


@pytest.mark.skipif(not FORMATS.is_dir(), reason="needs the shared recordings")
def test_every_dated_sample_gives_its_recorded_minutes(tmp_path, run_in_process, cli):
    (tmp_path / "study.toml").write_text('name = "formats"\n[sites.main]\ntimezone = "America/Chicago"\n')
    for device in EXPECTED:
        for path in (FORMATS / device).iterdir():
            (folder := tmp_path / "raw/main" / device).mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, folder / path.name)
    run_in_process(tmp_path)

    def query(sql):
        return json.loads(cli("query", tmp_path, sql, "--format", "json")[1])

    assert query("select path, message from files where status not in ('ok', 'ignored')") == []
    days = query("select participant, date::text as date, recorded_minutes from daily order by participant")
    assert [(day["participant"], day["date"]) for day in days] == [(d, e[0]) for d, e in EXPECTED.items()]
    for day, (_, seconds) in zip(days, EXPECTED.values(), strict=True):
        assert day["recorded_minutes"] * 60 == pytest.approx(
            seconds or autosense_seconds(), rel=0.002, abs=1.5
        )
