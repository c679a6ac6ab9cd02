"""Readers of the files that users bring: pulsars, noise values, spectra, maps and binaries."""
