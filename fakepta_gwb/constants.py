"""Physical constants in SI units, under the names enterprise and fakepta use."""

import math

import numpy as np

pi = math.pi
e = math.e
log10e = math.log10(math.e)
ln10 = math.log(10.0)

h = 6.62607015e-34  # Planck's constant, in J s
erg = 1e-7  # in J

# Times, in seconds.
day = 86400.0
yr = 365.25 * day  # a Julian year
fyr = 1.0 / yr  # one cycle a year, in Hz

# The speed of light in m/s, and lengths in metres.
c = 299792458.0
AU = 149597870700.0
ly = c * yr
pc = 3.085677581491367e16
kpc = 1e3 * pc
Mpc = 1e6 * pc
Gpc = 1e9 * pc

G = 6.6743e-11  # Newton's constant, in m^3 / (kg s^2)
GMsun = 1.327124400e20  # G times the Sun's mass, in m^3 / s^2
Msun = GMsun / G  # the Sun's mass, in kg
Tsun = GMsun / c**3  # the Sun's mass as a time, in seconds
Rsun = GMsun / c**2  # the Sun's mass as a length in metres, not its radius

# The dispersion delay in seconds is DM / (DM_K nu^2), for a DM in pc/cm^3 and nu in Hz.
DM_K = 2.41e-16

# The obliquity of the ecliptic in radians, and the rotation from ecliptic to equatorial axes.
e_ecl = 23.43704 * pi / 180
M_ecl = np.eye(3)
M_ecl[1:, 1:] = [[math.cos(e_ecl), -math.sin(e_ecl)], [math.sin(e_ecl), math.cos(e_ecl)]]

# The radio frequency, in MHz, at which a stored chromatic signal has its nominal size.
REFERENCE_MHZ = 1400.0
