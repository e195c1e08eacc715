"""Activities from a throat microphone, after Yatani and Truong's BodyScope (UbiComp 2012).

`clips` describes sound at ingest, `model` judges the clips with one of the `classifiers`, and `tables` sums
up the day.
"""
