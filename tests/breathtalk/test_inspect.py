import numpy as np
import pandas as pd
import pytest

TIMES = np.delete(np.arange(3600), np.s_[900:1200]) * 1000 / 30


@pytest.fixture
def file(tmp_path):
    (tmp_path / "study.toml").write_text('name = "x"\n[sites."São Paulo"]\ntimezone = "America/Sao_Paulo"\n')
    path = tmp_path / "raw/São Paulo/007/take [1].csv"
    path.parent.mkdir(parents=True)
    pd.DataFrame({"time": TIMES, "strain": np.sin(TIMES / 600)}).to_csv(path, index=False)
    return path


def test_all_missing_settings_come_at_once_and_work_when_pasted(cli, tmp_path, file):
    status, out, _ = cli("inspect", file)
    assert status == 1 and "30 Hz" in out and "2000-01-01" not in out
    settings = (tmp_path / "study.toml").read_text() + out[out.index("\n[[sites.") :]
    (tmp_path / "study.toml").write_text(settings)
    assert cli("inspect", file)[0] == 2  # a blank must be filled in
    (tmp_path / "study.toml").write_text(settings.replace("YYYY-MM-DD HH:MM:SS", "2025-03-04 10:00:00"))
    status, out, _ = cli("inspect", file, "--plot", tmp_path / "plot.png")
    assert status == 0 and "[[sites" not in out
    assert "2025-03-04 10:00:00 to 2025-03-04 10:02:00, America/Sao_Paulo" in out
    assert "1.83 min recorded" in out and "10.0 s at 2025-03-04 10:00:30" in out and "Polarity" in out
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_stray_broken_and_absent_files(cli, tmp_path):
    (tmp_path / "notes.txt").write_text("Belt slipped.")
    (tmp_path / "belt.csv").write_text("")
    results = [cli("inspect", tmp_path / name) for name in ("notes.txt", "belt.csv", "gone.csv")]
    assert [status for status, _, _ in results] == [0, 1, 2]
    assert "ignored" in results[0][1] and "is empty" in results[1][1] and "not a file" in results[2][2]
