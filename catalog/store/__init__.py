"""`store/`: the intermediate results of each day, and the ledger that lists them."""

from breathtalk.catalog.store.ledger import Ledger
from breathtalk.catalog.store.record import Fault, Record
from breathtalk.catalog.store.signals import STATE_ATTRIBUTES, PackedSignals, unpack_signals
from breathtalk.catalog.store.work import DamagedItemError, WorkStore

__all__ = [
    "STATE_ATTRIBUTES",
    "DamagedItemError",
    "Fault",
    "Ledger",
    "PackedSignals",
    "Record",
    "WorkStore",
    "unpack_signals",
]
