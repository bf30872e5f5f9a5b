"""What a fit has learnt, and how that reaches the results of other jobs."""
