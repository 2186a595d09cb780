"""Read what was set up or trained with TMVA."""
