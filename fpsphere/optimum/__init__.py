"""`optimize`: the best design within some bounds. `job.py` leads through it."""
