"""From a result to one statistical model, of which the files for pyhf and Combine are views."""
