"""The compiled code that the trajectories and the path integration share."""
