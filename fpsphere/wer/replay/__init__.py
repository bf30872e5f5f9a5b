"""The discrete choices of a solve, recorded once and replayed for nearby problems."""
