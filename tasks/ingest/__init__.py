"""Raw files in, days of signals on the 25 Hz grid out.

Each of these imports only those below it:

    ingestion     one file, from its bytes to its days. `formats` finds its reader.
    readers/      a module for each format, which gives `Block`s of times and values as the file has them
    tables        a table's blocks, for the readers of all formats that are tables
    signal/       values to a grid: cleaning, resampling, days, and merging the files of a day
    time/         cells to instants: notations, starts, zones, order and the sensor's clock
    text/         bytes to cells
    the rest      the values that they hand to one another, and the choice of channels

Nothing is handed on by changing a shared object. What the user should hear goes to `Remarks`, which no step
reads.
"""

from breathtalk.schemas.settings.sources import settings_for
from breathtalk.tasks.ingest.context import IngestContext
from breathtalk.tasks.ingest.formats import companions
from breathtalk.tasks.ingest.ingestion import VERSION, Ingestion, ingest_file
from breathtalk.tasks.ingest.signal.clashes import Clash, find_clashes
from breathtalk.tasks.ingest.signal.merging import merge_pieces

__all__ = [
    "VERSION",
    "Clash",
    "IngestContext",
    "Ingestion",
    "companions",
    "find_clashes",
    "ingest_file",
    "merge_pieces",
    "settings_for",
]
