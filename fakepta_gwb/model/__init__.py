"""What a background is: spectra, quadrature, correlations and skies."""
