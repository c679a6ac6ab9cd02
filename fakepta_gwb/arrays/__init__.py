"""Making arrays of pulsars, and slicing, extending and averaging them."""
