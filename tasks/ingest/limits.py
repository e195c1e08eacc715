"""What ingest refuses. All are far above real use: two weeks of CSV at 128 Hz are about 6 GB."""

MAX_FILE_BYTES = 64 * 10**9  # packed or unpacked
MAX_LINE_BYTES = 1 << 16
MAX_JSON_LINE_BYTES = 1 << 22
MAX_COLUMNS = 4096
MAX_RATE_HZ = 5000
MAX_SOUND_RATE_HZ = 768_000
MAX_MEMBERS = 50_000  # of an archive
# Beyond this share a file is in a notation that we misread, and the rest of it can't be trusted.
MAX_UNREADABLE_SHARE = 0.2
MAX_DAMAGED_LINES = 200_000  # they are slow to read, so with more, that share is judged before the file ends

_MAX_PACKING = 200  # signals pack 2 to 20 times
_ALWAYS_UNPACKED_BYTES = 256 * 10**6  # a flat signal packs better than any ratio


def most_unpacked_bytes(packed_bytes: int) -> int:
    """The size to which a compressed file of this size may unpack."""
    return min(MAX_FILE_BYTES, max(_ALWAYS_UNPACKED_BYTES, _MAX_PACKING * packed_bytes))
