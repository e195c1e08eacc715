"""Activities from a throat microphone, after Yatani and Truong's BodyScope (UbiComp 2012).

frames → features (at ingest) → screening → classification → tables; labels → training → validation
"""
