"""Made-up pulsars, each with many of TEMPO2's conventions at once.

They are observed from AXIS, a site on the equator that needs no clock file.
"""

SPIN = 287.4135792468
ISOLATED = f"""PSRJ J0412+2231
RAJ 04:12:17.351 1
DECJ +22:31:08.42 1
F0 {SPIN} 1
F1 -6.2e-16 1
PEPOCH 56500
DM 17.35 1
EPHVER 5
EPHEM DE440
MODE 1
"""
PLAIN = ISOLATED + "UNITS TDB\nDILATEFREQ N\nCORRECT_TROPOSPHERE N\n"
CIRCULAR = "PB 3.217 1\nA1 4.31 1\nTASC 56500.7 1\nEPS1 3e-6 1\nEPS2 -5e-6 1\n"
ECCENTRIC = "PB 67.8 1\nA1 32.3 1\nT0 56500.7 1\nECC 7e-5 1\nOM 176.2 1\n"
ECLIPTIC = "LAMBDA 71.3 1\nBETA 43.1\nPMLAMBDA 5\nPMBETA -8\nPX 1\nECL IERS2010\n"


def without(par, *keys):
    return "".join(f"{line}\n" for line in par.splitlines() if line.split()[0] not in keys)


# The par file of each case, and the flags of every third TOA.
CASES = {
    "defaults": (without(ISOLATED, "EPHVER", "RAJ", "DECJ") + ECLIPTIC + "EPHVER TEMPO2\n", ""),
    "series": (
        without(PLAIN, "F0", "F1")
        + "P0 0.003479306728 1\np1 7.5d-6 2\nF3 1e-33\nDM2 1e-4\nDM3 1e-5\nDM_SERIES POLY\n"
        + "NE_SW 2\nSOLARN0 9\nPLANET_SHAPIRO TRUE\nCM 100\nCM2 5\nTNChromIdx 4\n",
        "-phase 0.1 -PADD 0.2",
    ),
    "selectors": (
        PLAIN
        + "IPM 0\nFDJUMP2 -f Arx 1e-5 1\nJUMP FREQ 700 1370 2e-5 1\nJUMP NAME s1 3e-5\n"
        + "JUMP -F Arx 1e-5\nJUMP -f Brx\nJUMP MJD 55000 56000 1e-5\nJUMP MJD 55000 56000 4e-5\n"
        + "DMX_3 1e-3 1\nDMXR1_3 55000 1\nDMXR2_3 56000\nDMXR1_0007 57000\nDMXR2_0007 57400\n",
        "-to 1e-5 -to 1e-5 -padd 0.1 -padd 0.05 -dm 17.3",
    ),
    "harmonics": (
        PLAIN + CIRCULAR + "BINARY T2\nH3 6e-7\nH4 5e-7\nNHARMS 9\nEPS1DOT 4e-15\nEPS2DOT 3e-3\n",
        "-radd 1e-3 -dmo 0.05",
    ),
    "absorbed": (
        PLAIN + CIRCULAR.replace("3e-6", "3e-4") + "BINARY ELL1H\nH3 6e-7\nSTIG 0.8\n",
        "",
    ),
    "inclination": (PLAIN + ECCENTRIC + "BINARY T2\nM2 0.3\nSINI KIN\nKIN 71\nH3 1e-6\n", ""),
}


def tim_of(flags):
    names = ["time", "sim", "skip", "end", *(f"obs{number}" for number in range(12))]
    lines = ["FORMAT 1"]
    for row, name in enumerate(names):
        freq = (730.0, 1370.0, 3100.0, 430.0)[row % 4]
        extra = flags if row % 3 == 1 else ""
        lines.append(
            f"{name} {freq} {55200 + 171.37 * row:.2f} 1 axis -f {'AB'[row % 2]}rx {extra}"
        )
    return "\n".join([*lines, ""])
