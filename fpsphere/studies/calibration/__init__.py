"""What cell was measured? Fits to error counts."""
