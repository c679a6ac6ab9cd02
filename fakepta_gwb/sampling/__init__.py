"""Random amplitudes by each method, their evaluation at TOAs, and seeds."""
