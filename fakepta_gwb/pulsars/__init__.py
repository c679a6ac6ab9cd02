"""`Pulsar`, its noise, and the ways to build an array."""
