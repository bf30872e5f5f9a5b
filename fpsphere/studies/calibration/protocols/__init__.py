"""The three protocols to which every table is reduced, and their likelihood."""
