"""Learned axes: map any number of features to a coordinate along which events are counted."""
