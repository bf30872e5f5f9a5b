"""`run --sensitivity`: which keys move the main rate, and when the drive does."""
