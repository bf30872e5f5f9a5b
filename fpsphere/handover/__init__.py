"""The cell for its designers: circuit models, an array estimator's entry, and a datasheet."""
