"""Pass 3: collect the reference events, and train the models."""
