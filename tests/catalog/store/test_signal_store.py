import json

import numpy as np
import pytest
import xarray as xr

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.store import DamagedItemError, WorkStore
from breathtalk.schemas.errors import InputError, StoredDataError
from breathtalk.schemas.signals import RATE_HZ, Channel, DaySignals, SampleState

WAVE = np.sin(np.arange(120 * RATE_HZ) / 17)


def signals(**channels):
    state = np.full(len(WAVE), SampleState.OBSERVED, np.uint8)
    state[100:200], state[300:305] = SampleState.MISSING, SampleState.INTERPOLATED
    made = {name: Channel(np.where(state, values, np.nan), state) for name, values in channels.items()}
    return DaySignals(1741082400, made, "inhale-down")


@pytest.fixture
def store(tmp_path):
    return WorkStore(Folder.local(tmp_path))


def write(store, day):
    return store.write_signals("main/007/2025-03-04", "chest.csv", day)


@pytest.mark.parametrize(("offset", "gain"), [(0, 1), (2e9, 3), (1e-6, 1e-9)])
def test_breaths_survive_any_gain_and_offset(store, offset, gain):
    day = signals(respiration=offset + gain * WAVE)
    back = store.read_signals(write(store, day))
    given, stored = day.channels["respiration"], back.channels["respiration"]
    np.testing.assert_allclose(stored.values, given.values, rtol=0, atol=gain * 1e-6)
    np.testing.assert_array_equal(stored.state, given.state)
    assert (back.start_s, back.device_polarity) == (day.start_s, "inhale-down")


@pytest.mark.parametrize("largest_g", [2, 8, 200])
def test_acceleration_neither_wraps_nor_saturates(store, largest_g):
    day = signals(acc_x=largest_g * WAVE)
    back = store.read_signals(write(store, day))
    np.testing.assert_allclose(back.channels["acc_x"].values, day.channels["acc_x"].values, atol=1.3e-4)


def test_xarray_sees_what_the_science_sees(store, tmp_path):
    item = write(store, signals(respiration=8e6 + WAVE, acc_x=WAVE))
    dataset = xr.open_zarr(tmp_path / "work" / item, consolidated=False, chunks=None)
    for name, channel in store.read_signals(item).channels.items():
        np.testing.assert_array_equal(dataset[name], channel.values)
        np.testing.assert_array_equal(dataset[f"{name}_state"], channel.state)
    assert dataset.time[0] == np.datetime64("2025-03-04T10:00:00")
    assert dataset.time[-1] == np.datetime64("2025-03-04T10:01:59.960")


def test_a_lost_chunk_is_not_taken_for_a_gap(store, tmp_path):
    item = write(store, signals(respiration=WAVE))
    (tmp_path / "work" / item / "respiration_state/c.0").unlink()
    with pytest.raises(DamagedItemError, match="Run again"):
        store.read_signals(item)
    assert store.items() == set()


@pytest.mark.parametrize("written_by_the_release", [False, True])
def test_a_changed_value_or_start_is_found(store, tmp_path, written_by_the_release):
    for file, before, after in [
        ("zarr.json", b"1741082400", b"1741082460"),
        ("acc_x/zarr.json", b"0.000244", b"0.000245"),
        ("respiration/c.0", None, None),
    ]:
        item = write(store, signals(respiration=WAVE, acc_x=WAVE))
        folder = tmp_path / "work" / item
        if written_by_the_release:
            metadata = json.loads((folder / "zarr.json").read_text())
            del metadata["attributes"]["crc32"]
            (folder / "zarr.json").write_text(json.dumps(metadata))
        assert store.read_signals(item).channels.keys() == {"respiration", "acc_x"}
        content = (folder / file).read_bytes()
        if before is None:  # a chunk that is sound in itself, but of other values
            other = write(store, signals(respiration=2 * WAVE))
            before, after = content, (tmp_path / "work" / other / file).read_bytes()
        assert before in content
        (folder / file).write_bytes(content.replace(before, after))
        with pytest.raises(DamagedItemError):
            store.read_signals(item)


def test_one_channel_is_read_without_the_others(store):
    item = write(store, signals(respiration=WAVE, acc_x=WAVE))
    whole, part = store.read_signals(item), store.read_signals(item, ["respiration"])
    assert list(part.channels) == ["respiration"] and part.start_s == whole.start_s
    np.testing.assert_array_equal(part.channels["respiration"].values, whole.channels["respiration"].values)


def test_signals_keep_the_name_that_the_release_gave_them(store):
    """Another name would have their day measured again."""
    ramp = np.arange(len(WAVE)) % 97 / 64
    assert write(store, signals(respiration=ramp, acc_x=ramp)).endswith("signals-3dfe4af6d08c04b0.zarr")


def test_a_newer_store_is_refused_and_kept(store, tmp_path):
    item = write(store, signals(respiration=WAVE))
    file = tmp_path / "work" / item / "zarr.json"
    metadata = json.loads(file.read_text())
    metadata["attributes"]["format_version"] = 99
    file.write_text(json.dumps(metadata))
    with pytest.raises(StoredDataError, match="Upgrade"):
        store.read_signals(item)
    assert store.items() == {item}


def test_values_beyond_float32_are_refused(store):
    with pytest.raises(InputError, match="respiration"):
        write(store, signals(respiration=1e300 * WAVE))
