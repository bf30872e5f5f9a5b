"""From a problem to its rates and their errors. `job.py` is the way in."""
