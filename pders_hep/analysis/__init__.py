"""An analysis from ntuples to yields.

``pipeline`` runs the passes: checking, normalisation, training, scoring, yields.
"""
