"""Every figure, drawn from a result alone."""
