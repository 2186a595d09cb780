"""Pass 4: score every sample out of fold, and fill its histograms."""
