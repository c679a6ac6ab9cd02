"""Physical constants in SI units, under the names enterprise and fakepta use."""

import math

import numpy as np

pi = math.pi
e = math.e
log10e = math.log10(math.e)
ln10 = math.log(10.0)

h = 6.62607015e-34
erg = 1e-7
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
Rsun = GMsun / c**2  # the Sun's mass as a length, not its radius
DM_K = 2.41e-16  # a dispersion measure in pc/cm^3, over DM_K (frequency in Hz)^2, is a delay in s

# The obliquity of the ecliptic, and the rotation from ecliptic to equatorial coordinates.
e_ecl = 23.43704 * pi / 180
M_ecl = np.eye(3)
M_ecl[1:, 1:] = [[math.cos(e_ecl), -math.sin(e_ecl)], [math.sin(e_ecl), math.cos(e_ecl)]]

# The radio frequency, in MHz, at which a stored chromatic signal has its nominal size.
REFERENCE_MHZ = 1400.0
