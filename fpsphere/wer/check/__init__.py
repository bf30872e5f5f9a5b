"""A second opinion on a solution, by methods that did not give it."""
