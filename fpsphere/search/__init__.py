"""One search of each kind. Each gets a function and a tolerance, and knows nothing of magnets."""
