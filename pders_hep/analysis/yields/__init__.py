"""Pass 5: from the histograms to yields and their shifts. It reads no file."""
