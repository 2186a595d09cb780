"""The meaning of an analysis, written a second time from the docs.

`analyses` draws one, `files` writes its events to disk, `meaning` works out its yields event by event, and `compare`
holds the package to them. Only `compare` imports the package. For a long run, from the folder tests:

    python -m event_loop FIRST_SEED LAST_SEED
"""
