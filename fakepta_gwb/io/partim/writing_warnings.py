"""What written par and tim files do not represent exactly, collected to warn once for the array."""

from dataclasses import dataclass, field

import numpy as np

from ...constants import day
from ...errors import listing, warn
from ...pulsars import white_injection
from ...pulsars.pulsar import Pulsar
from .. import tempo2
from .drafts import Draft
from .forms import Form
from .noise_lines import NoiseLines


@dataclass
class WritingWarnings:
    """The pulsars or terms that each warning is about.

    Attributes:
        white_may_differ: The pulsars whose noise values may not describe their white noise.
        lost_model: The names of real pulsars that get a plain timing model instead of their own.
        left_out: The names of the noises that no par line describes.
        inexact: The names of pulsars whose residuals are too large to be written to a nanosecond.
        chromatic: The names of the chromatic signals in barycentric TOAs.
        shared_epochs: The names of pulsars whose ECORRs TEMPO2 would merge.
        other_in_tempo2: The pulsars whose timing model TEMPO2 reads differently, each with why.
    """

    white_may_differ: list[Pulsar] = field(default_factory=list)
    lost_model: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    inexact: list[str] = field(default_factory=list)
    chromatic: list[str] = field(default_factory=list)
    shared_epochs: list[str] = field(default_factory=list)
    other_in_tempo2: list[str] = field(default_factory=list)

    def collect(self, psr: Pulsar, form: Form, draft: Draft, noise: NoiseLines) -> None:
        if noise.white_may_differ:
            self.white_may_differ.append(psr)
        self.left_out += [f"{psr.name}_{name}" for name in noise.left_out]
        if not draft.is_exact:
            self.inexact.append(psr.name)
        is_real = any(getattr(psr, "telescope", ())[:1])  # only real data name a telescope
        if is_real and form.model is None:
            self.lost_model.append(psr.name)

        if draft.is_barycentric:
            self.chromatic += [f"{psr.name}_{name}" for name in noise.chromatic]
        if _mixes_ecorrs(draft, noise):
            self.shared_epochs.append(psr.name)
        differences = tempo2.remaining_differences(draft.par) if form.model else []
        differences = [*differences, *_differences_at_sites(psr, form)]
        if differences:
            self.other_in_tempo2.append(f"{psr.name} ({'; '.join(differences)})")

    def report(self) -> None:
        white_injection.report_lost_values(self.white_may_differ)
        white_injection.report_absent_ecorr(self.white_may_differ)
        for names, message in self._messages():
            if names:
                warn(message.format(listing(names)))

    def _messages(self) -> list[tuple[list[str], str]]:
        return [
            (
                self.lost_model,
                "There is no par file for these TOAs of {}. The files get a plain timing model, "
                "not that of the design matrix, and without site (--site) barycentric TOAs.",
            ),
            (
                self.left_out,
                "No par line means {} to both PINT and TEMPO2. That noise is in the TOAs, and its "
                "values are in noisedict.json.",
            ),
            (
                self.inexact,
                "Some residuals of {} are so large that the orbit moves on, or that a TOA leaves "
                "its DMX or JUMP window. PINT may find them more than 1 ns off.",
            ),
            (
                self.chromatic,
                "The delays of {} depend on the radio frequency, which TEMPO2 misreads in "
                "barycentric TOAs, and no DM is fitted there. Give site (--site), such as "
                "'geocentre'.",
            ),
            (
                self.shared_epochs,
                "In {}, TOAs with different ECORRs lie within 1 s of each other. PINT and "
                "enterprise keep them apart, as the mock does. TEMPO2 gives them one offset, and "
                "so finds too large a chi-squared.",
            ),
            (
                self.other_in_tempo2,
                "TEMPO2 and PINT differ on the timing models of {}.",
            ),
        ]


def _differences_at_sites(psr: Pulsar, form: Form) -> list[str]:
    """What TEMPO2 does differently at the sites where the TOAs are written."""
    if form.model is None:
        sites = np.array([form.site])
    else:
        sites = np.asarray(getattr(psr, "telescope", [""]))

    differences = []
    for site, metres in tempo2.MOVED_SITES.items():
        if site in sites:
            differences.append(f"the place of {site}, by {metres} m in TEMPO2 2023.05's catalogue")

    is_barycentric = sites == "barycenter"
    fits_dm = form.model is not None and "DM" in psr.fitpars
    if is_barycentric.any() and (fits_dm or getattr(psr, "dm", 0)):
        is_one_delay = is_barycentric.all() and np.ptp(psr.freqs) == 0
        if not is_one_delay:
            differences.append("the DM, which TEMPO2 does not apply at the site @")
    return differences


def _mixes_ecorrs(draft: Draft, noise: NoiseLines) -> bool:
    """Whether TOAs that have different ECORR lines are close enough for TEMPO2 to join them."""
    if not noise.ecorr_masks:
        return False
    seconds = draft.times.days * day + draft.times.seconds
    order = np.argsort(seconds, kind="stable")
    is_close = np.diff(seconds[order]) < tempo2.ECORR_SECONDS
    return any((np.diff(mask[order]) & is_close).any() for mask in noise.ecorr_masks)
