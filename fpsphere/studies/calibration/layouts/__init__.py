"""The readers that reduce each layout of a table to a protocol."""
