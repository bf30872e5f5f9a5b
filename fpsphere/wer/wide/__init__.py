"""A cell that may reverse by a domain wall, solved as two macrospins."""
