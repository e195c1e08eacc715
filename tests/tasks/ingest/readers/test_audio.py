import zipfile

import numpy as np
import pytest
import soundfile

from breathtalk.schemas.errors import InputError
from breathtalk.tasks.simulate.sound import simulate_sound

START = "2025-03-04 10:00:00"
SOUND = simulate_sound(["speaking", "quiet", "coughing"])[:-16_000]  # 13 s at 8 kHz


def test_wav_flac_and_zip_give_the_same_clips_and_no_samples(tmp_path, read):
    counts = (SOUND * 32767).astype(np.int16)
    soundfile.write(tmp_path / "a.wav", np.column_stack([counts, counts]), 8000)
    soundfile.write(tmp_path / "a.flac", counts, 8000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.flac", "a.flac")
    results = [read(name, start=START) for name in ("a.wav", "a.flac", "a.zip")]
    for result in results:
        [(_, clips)] = result.ingestion.sound
        assert not result.days and clips.duration_s.tolist() == [5, 5, 3]
        np.testing.assert_allclose(clips.features, results[0].ingestion.sound[0][1].features, atol=1e-3)


def test_clips_are_cut_at_midnight_on_the_corrected_clock(tmp_path, read):
    soundfile.write(tmp_path / "20250304_235950.wav", SOUND, 8000)
    found = read("20250304_235950.wav", "Asia/Tokyo", start_in_name="%Y%m%d_%H%M%S", clock_offset_s=3)
    days = [(day.day, clips.duration_s.tolist()) for day, clips in found.ingestion.sound]
    assert days == [(4, [5, 2]), (5, [5, 1])]
    assert found.ingestion.end_s - found.ingestion.start_s == 13


@pytest.mark.parametrize(("name", "settings"), [("throat_1.wav", {}), ("take.wav", {"sound": True})])
def test_slow_sound_is_told_by_its_name_or_a_setting(tmp_path, read, name, settings):
    soundfile.write(tmp_path / name, SOUND[:19_250], 1925)
    assert read(name, start=START, **settings).ingestion.sound[0][1].duration_s.tolist() == [5, 5]


def test_a_missing_start_or_channel_is_asked_for(tmp_path, read):
    soundfile.write(tmp_path / "a.wav", np.column_stack([0 * SOUND, SOUND]), 8000)
    with pytest.raises(InputError, match="set channel"):
        read("a.wav", start=START)
    with pytest.raises(InputError, match="set start"):
        read("a.wav", channel=2)
    assert (read("a.wav", start=START, channel=2).ingestion.sound[0][1].level_db > -70).all()


def test_damaged_empty_and_lossy_files(tmp_path, read):
    for name in ("cut.wav", "cut.flac", "memo.ogg"):
        soundfile.write(path := tmp_path / name, SOUND, 8000)
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    soundfile.write(tmp_path / "empty.wav", SOUND[:0], 8000)
    assert "cut off" in read("cut.wav", start=START).ingestion.message
    assert read("memo.ogg").ingestion.status == "ignored"
    for name, complaint in (("cut.flac", "damaged or cut off"), ("empty.wav", "no usable samples")):
        with pytest.raises(InputError, match=complaint):
            read(name, start=START)
