"""Snapshots: the density at some times, and the chance to fail from each point."""
