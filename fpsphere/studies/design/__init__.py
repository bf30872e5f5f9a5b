"""What must the drive or the cell be? Sweeps, targets and arrays."""
