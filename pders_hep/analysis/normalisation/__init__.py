"""Pass 2: the sums of weights that scale the simulation, and the repeated events in data."""
