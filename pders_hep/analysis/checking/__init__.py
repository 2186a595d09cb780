"""Pass 1: try the expressions on a few events of each sample."""
