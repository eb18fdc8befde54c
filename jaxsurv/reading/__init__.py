"""Files and Python objects into checked data. `sources.read_data` is the way in."""
