"""The MATLAB export of BIOPAC's AcqKnowledge: a matrix, its labels and units, and no start."""

import numpy as np

from breathtalk.tasks.ingest.blocks import BLOCK_ROWS
from breathtalk.tasks.ingest.channels import choose_channels, with_units
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.time.rates import checked_rate, counted
from breathtalk.tasks.ingest.time.starts import start_s

_VARIABLES = {"data", "labels", "units", "isi", "isi_units"}  # isi is the interval between samples
_SECONDS = {"ms": 1e-3, "s": 1.0, "sec": 1.0, "us": 1e-6}


def recognises(source: SourceFile) -> bool:
    if not source.head.startswith(b"MATLAB 5.0"):
        return False
    from scipy.io import whosmat

    with source.unpacked(UNHEARD) as path, source.parsing("MATLAB"), path.open("rb") as file:
        return _VARIABLES.issubset(name for name, *_ in whosmat(file))


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    from scipy.io import loadmat

    with source.unpacked(remarks) as path, source.parsing("BIOPAC MATLAB"), path.open("rb") as file:
        saved = loadmat(file, variable_names=_VARIABLES)  # the format can only be loaded whole
        labels, units, data = _texts(saved["labels"]), _texts(saved["units"]), saved["data"]
        if data.shape[1:] != (len(labels),) or data.dtype.kind not in "fiu":
            raise ValueError(f"{len(labels)} labels for data of the shape {data.shape}")
        choice = choose_channels(with_units(labels, units or [""] * len(labels)), source, remarks)
        stated_hz = 1 / (float(saved["isi"].item()) * _SECONDS[saved["isi_units"].item().strip()])
    parts = map(choice.columns_of, np.split(data, range(BLOCK_ROWS, len(data), BLOCK_ROWS)))
    first_s = start_s(source, None, remarks)
    return RawSignals(choice, counted(parts, first_s, checked_rate(source, stated_hz, remarks)))


def _texts(variable: np.ndarray) -> list[str]:
    return [str(text).strip() for text in variable.ravel()]


READER = Reader("biopac", recognises, read)
