"""What the columns of a table hold, and what they set in a case."""
