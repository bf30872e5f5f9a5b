"""The cell as two states: the rates between its hemispheres, and drives that are slow."""
