"""The paper's instanton search at HERA, on events from Pythia 8 and an instanton-like toy generator.

The signal is an approximation, so the paper's S = 126 is context, and not a result to match.
"""

from .search import main

if __name__ == "__main__":
    main(description=__doc__)
