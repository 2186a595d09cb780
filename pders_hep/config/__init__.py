"""The description of an analysis: read, checked and completed before any work starts."""
