"""Finite volumes: the choices for a problem, one solve, and the refinement of its mesh."""
