"""Write a friend file of scores for each ntuple."""
