"""Categories: a second axis, along which each bin of D is split."""
