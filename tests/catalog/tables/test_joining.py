import pytest

from breathtalk.catalog.storage import Folder, parquet_files
from breathtalk.catalog.store import WorkStore
from breathtalk.catalog.tables.joining import stage_joined
from breathtalk.catalog.tables.published import PublishedTables
from breathtalk.schemas.tables import Column, Table

NUMBERS = Table("numbers", "a number", (Column("value", "integer", "The number."),))
ITEMS = {"a": [1, 2], "b": [], "c": [3, 4, 5, 6], "d": [7], "e": [8, 9], "new c": [0]}


@pytest.fixture
def join(tmp_path, monkeypatch):
    """Publishes some items, checks the table, and gives those that had to be opened."""
    monkeypatch.setattr(parquet_files, "_ROWS_PER_GROUP", 3)
    store, tables = WorkStore(Folder.local(tmp_path / "store")), Folder.local(tmp_path / "tables")
    for item, values in ITEMS.items():
        store.write_table(item, NUMBERS, [NUMBERS.conform({"value": values})])
    opened, read_table = [], store.read_table
    monkeypatch.setattr(
        store, "read_table", lambda item, table: opened.append(item) or read_table(item, table)
    )

    def publish(version, *items):
        opened.clear()
        published = PublishedTables(tables)
        published.commit(version, {"numbers": [stage_joined(tables, store, version, NUMBERS, items)]})
        assert published.read("numbers")["value"].to_pylist() == [n for item in items for n in ITEMS[item]]
        return opened

    return publish


def test_only_items_that_the_last_version_lacks_are_opened(join):
    assert join("1", "a", "b", "c", "e") == ["a", "b", "c", "e"]
    assert join("2", "a", "b", "c", "d", "e") == ["d"]
    assert join("3", "b", "new c", "e") == ["new c"]
    assert join("4", "e", "a", "new c") == ["a"]
    assert join("5") == []


@pytest.mark.parametrize("name", ["numbers.parquet", "numbers.sources.json"])
@pytest.mark.parametrize("is_lost", [True, False])
def test_a_damaged_version_is_not_copied(join, tmp_path, name, is_lost):
    join("1", "a", "c")
    file = tmp_path / "tables/.versions/1" / name
    content = bytearray(file.read_bytes())
    content[4:40] = bytes(36)
    file.unlink() if is_lost else file.write_bytes(content)
    assert join("2", "a", "c", "d") == ["a", "c", "d"]
