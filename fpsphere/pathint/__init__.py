"""Path integration: the Chapman-Kolmogorov equation by a quadrature with positive weights."""
