import pytest

pytestmark = pytest.mark.usefixtures("without_servers")


def test_an_acknowledged_failure_stays_in_the_table_and_a_new_one_asks_again(small, cli):
    small.noon.with_name("empty.csv").touch()
    assert cli("run", small.folder)[0] == 1

    status, _, errors = cli("acknowledge", small.folder, "file-faild")
    assert status == 2 and "file-failed" in errors
    assert cli("acknowledge", small.folder, "file-failed", "--participant", "008")[0] == 2
    assert cli("acknowledge", small.folder, "file-failed", "--note", "The belt was never on.")[0] == 0
    assert cli("run", small.folder)[0] == 0
    assert "The belt was never on." in (small.folder / "acknowledged.csv").read_text()

    small.noon.with_name("void.csv").touch()
    assert cli("run", small.folder)[0] == 1
    failed = small.table("findings").query("code == 'file-failed'")
    assert dict(zip(failed.path, failed.acknowledged, strict=True)) == {
        "raw/main/007/empty.csv": True,
        "raw/main/007/void.csv": False,
    }
