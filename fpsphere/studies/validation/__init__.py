"""Is the answer right? Refinement, trajectories, and the schemes side by side."""
