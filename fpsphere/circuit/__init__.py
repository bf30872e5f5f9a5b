"""Circuit models of a cell, and its entry for an array estimator."""
