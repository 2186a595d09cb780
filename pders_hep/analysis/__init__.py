"""The passes of an analysis, each in a file of its name, and the handles that users hold."""
