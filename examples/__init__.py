"""Worked examples. Run them from the top of the checkout, as in `python -m examples.paper_toys`."""
