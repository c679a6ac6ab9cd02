"""Physical constants in SI units, under the names enterprise and fakepta use."""

day = 86400.0
yr = 365.25 * day
fyr = 1.0 / yr
c = 299792458.0
AU = 149597870700.0
ly = c * yr
pc = 3.085677581491367e16
kpc = 1e3 * pc
Mpc = 1e6 * pc
Gpc = 1e9 * pc
G = 6.6743e-11
GMsun = 1.327124400e20
Msun = GMsun / G
Tsun = GMsun / c**3

# The radio frequency, in MHz, at which a stored chromatic signal has its nominal size.
REFERENCE_MHZ = 1400.0
