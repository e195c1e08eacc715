import struct

import numpy as np
import pytest


def _chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


@pytest.fixture(scope="session")
def xdf():
    """The bytes of an XDF file. A stream is its name, type, rate, labels, stamps, rows and clock offset."""

    def xdf(*streams, began="2025-03-04T11:00:00+0100", noted_s=None):
        dated = f"<datetime>{began}</datetime>" if began else ""
        parts = [b"XDF:", _chunk(1, f"<info><version>1.0</version>{dated}</info>".encode())]
        for number, (name, kind, rate, labels, stamps, rows, offset) in enumerate(streams, 1):
            own = struct.pack("<I", number)
            channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
            header = (
                f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(labels)}</channel_count>"
                f"<nominal_srate>{rate}</nominal_srate><channel_format>float32</channel_format>"
                f"<desc><channels>{channels}</channels></desc></info>"
            )
            parts += [
                _chunk(2, own + header.encode()),
                _chunk(4, own + struct.pack("<dd", noted_s or stamps[0], offset)),
            ]
            samples = [
                struct.pack("<Bd", 8, stamp) + np.asarray(row, "<f4").tobytes()
                for stamp, row in zip(stamps, rows, strict=True)
            ]
            for first in range(0, len(samples), 100):
                some = samples[first : first + 100]
                parts.append(_chunk(3, own + struct.pack("<BI", 4, len(some)) + b"".join(some)))
        return b"".join(parts)

    return xdf
