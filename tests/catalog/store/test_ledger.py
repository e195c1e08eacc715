import pytest

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.store import Ledger, Record
from breathtalk.schemas.errors import StoredDataError


def test_saved_changes_survive_with_and_without_compaction(tmp_path):
    store = Folder.local(tmp_path)
    ledger = Ledger(store)
    for name, record in [("a", Record(outputs=["x"])), ("b", Record(error="bad")), ("a", None)]:
        ledger.put("ingest", name, record)
        ledger.save()
    assert Ledger(store)["ingest"] == {"b": Record(error="bad")}
    ledger.compact()
    assert Ledger(store)["ingest"] == {"b": Record(error="bad")}
    assert len((store / "ledger").names()) == 1


def test_a_newer_page_is_refused(tmp_path):
    store = Folder.local(tmp_path)
    store.write("ledger/000000001.json", b'{"format_version": 99}')
    with pytest.raises(StoredDataError, match="Upgrade"):
        Ledger(store)


def many_pages(store, monkeypatch):
    """A ledger of five records, which take three pages, from which one that was saved has been removed."""
    monkeypatch.setattr("breathtalk.catalog.store.ledger.RECORDS_PER_PAGE", 2)
    ledger = Ledger(store)
    for name in ("removed", *"abcde"):
        ledger.put("ingest", name, Record(inputs={"content": name}, facts={"sizes": [1, None]}))
        ledger.save()
    ledger.put("ingest", "removed", None)
    return ledger


def test_a_large_ledger_is_compacted_into_several_pages_once(tmp_path, monkeypatch):
    store = Folder.local(tmp_path)
    ledger = many_pages(store, monkeypatch)
    ledger.compact()
    pages = sorted(tmp_path.glob("ledger/*"))
    assert len(pages) == 3 and not any("removed" in page.read_text() for page in pages)
    reopened = Ledger(store)
    assert reopened["ingest"] == ledger["ingest"] and list(reopened["ingest"]) == list("abcde")
    reopened.compact()
    assert sorted(tmp_path.glob("ledger/*")) == pages


@pytest.mark.parametrize("steps", range(1, 11))
def test_compaction_may_stop_at_any_write_or_removal(tmp_path, monkeypatch, steps):
    store = Folder.local(tmp_path)
    ledger, allowed = many_pages(store, monkeypatch), iter(range(steps))

    def stopping(action):
        def step(*arguments):
            next(allowed)
            action(*arguments)

        return step

    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(Folder, "write", stopping(Folder.write))
        patch.setattr(Folder, "remove", stopping(Folder.remove))
        ledger.compact()
    reopened = Ledger(store)
    assert reopened["ingest"] == ledger["ingest"]
    reopened.compact()
    assert not any("removed" in page.read_text() for page in tmp_path.glob("ledger/*"))
