"""Decide in which form each pulsar of an array is written, and check that it can be.

| The pulsar | Its form |
|---|---|
| came from par and tim files | its own timing model and ideal times |
| did too, and was extended | its own timing model, with ideal times that PINT finds now |
| has no such files, or was averaged or merged | a plain model, at a site or at the barycentre |
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ... import _checks
from ..._checks import Indices
from ...constants import day
from ...errors import InputError, listing
from ...pulsars import wideband
from ...pulsars.pulsar import Pulsar
from .. import tempo2
from ..paths import PathLike
from . import originals, synthetic
from .escaping import flags_suiting_tempo2
from .originals import OriginalModel, OriginalRows
from .pint_setup import clock_folder, known_sites, prepared_pint
from .retiming import RetimingJob


@dataclass(frozen=True)
class Sites:
    """Where TOAs that no tim file had are observed.

    Attributes:
        site: The site of pulsars with a plain model, or None for the barycentre.
        clock_dir: The folder of clock files, or None.
    """

    site: str | None = None
    clock_dir: Path | None = None

    @classmethod
    def of(cls, site: str | None, clock_dir: PathLike | None) -> "Sites":
        """Check the user's arguments, and give the site a name that both programs know."""
        if site is None or site == "@":
            return cls(None, clock_folder(clock_dir))

        names = known_sites() | {"geocentre": "geocenter", "barycentre": "barycenter"}
        name = names.get(site.lower()) if isinstance(site, str) else None
        if name is None:
            raise InputError(
                f"PINT knows no site {_checks.shown(site)}. Give 'geocentre', or an observatory "
                f"such as 'parkes' or 'gbt'.{_checks.suggestion(str(site).lower(), names)}"
            )
        name = None if name == "barycenter" else tempo2.SITE_NAMES.get(name, name)
        return cls(name, clock_folder(clock_dir))


@dataclass(frozen=True)
class Form:
    """How one pulsar is written.

    Attributes:
        model: Its own timing model, or None if it gets a plain one.
        rows: Its own tim lines, if they still have their ideal times.
        job: PINT's work, if it has to find the ideal times.
        added_days: The days that are added to the TOAs of a plain model.
        site: The site of a plain model's TOAs.
    """

    model: OriginalModel | None = None
    rows: OriginalRows | None = None
    job: RetimingJob | None = None
    added_days: int = 0
    site: str = "@"


def forms_of(psrs: Sequence[Pulsar], sites: Sites) -> list[Form]:
    """The form of each pulsar. Whatever would stop the writing is an error here."""
    own_forms = [_own_form(psr, sites) for psr in psrs]
    plain = [psr for psr, form in zip(psrs, own_forms, strict=True) if form is None]
    added_days = synthetic.days_to_add(plain, at_site=sites.site is not None) if plain else 0
    if added_days and len(plain) < len(psrs):
        raise InputError(
            f"The TOAs of {listing(psr.name for psr in plain)} start near MJD 0, and cannot be "
            "moved apart from those that came from tim files. Give them real dates."
        )

    pairs = zip(psrs, own_forms, strict=True)
    forms = [form or _plain_form(psr, sites, added_days) for psr, form in pairs]
    jobs = [form.job for form in forms if form.job]
    if jobs:
        with prepared_pint(sites.clock_dir), warnings.catch_warnings(action="ignore"):
            for job in jobs:
                job.load_clocks()
    return forms


def is_barycentric(psr: Pulsar) -> bool:
    """Whether the pulsar came from a tim file that has all its TOAs at the barycentre."""
    telescopes = np.asarray(getattr(psr, "telescope", [""]))
    return bool(telescopes[0] == "barycenter" and (telescopes == "barycenter").all())


def _own_form(psr: Pulsar, sites: Sites) -> Form | None:
    """The form with the pulsar's own timing model, or None if it is to get a plain one."""
    _check_values(psr)
    model = originals.model_of(psr)
    if model is None or (sites.site and is_barycentric(psr)):
        return None

    columns = originals.columns_of(psr, model)
    if columns and not model.flags_suit_tempo2:
        columns["tail"] = np.array(list(map(flags_suiting_tempo2, columns["tail"])), object)
    if columns.keys() == OriginalRows.__annotations__.keys():
        return Form(model, rows=OriginalRows(**columns))
    if columns and sites.clock_dir is not None:
        return Form(model, job=_extension_job(psr, model, columns, sites))
    if sites.site is not None:
        return None

    remedy = "Give site (--site), such as 'geocentre', to write them with a plain timing model."
    if columns:
        remedy = "Give clock_dir (--clock-dir), so that PINT can time the new ones."
    raise InputError(
        f"{psr.name} came from par and tim files, but its TOAs were extended or averaged since, or "
        f"merged with others, so they are no longer lines of its tim file. {remedy}"
    )


def _check_values(psr: Pulsar) -> None:
    has_valid_errors = 0 < psr.toaerrs.min() <= psr.toaerrs.max() < np.inf
    if not (has_valid_errors and psr.freqs.min() >= 0):
        raise InputError(
            f"{psr.name} has a TOA error that is not above zero, or a frequency below zero, "
            "which a tim file cannot hold."
        )


def _extension_job(
    psr: Pulsar, model: OriginalModel, columns: dict[str, np.ndarray], sites: Sites
) -> RetimingJob:
    par = _without_lost_windows(model.par_for(columns["subset"]), psr)
    return RetimingJob(
        psr.name,
        replace(model, par=par, flags_suit_tempo2=True),
        heads=columns["head"].tolist(),
        tails=columns["tail"].tolist(),
        toas=psr.toas,
        clock_dir=sites.clock_dir,
        new_windows=_new_dmx_windows(psr, model),
        has_dms=wideband.MODEL_COLUMN in psr.extra_columns,
    )


def _without_lost_windows(par: str, psr: Pulsar) -> str:
    """The par text without the DMX windows that a slice has cut off, where new TOAs may now lie."""
    windows = getattr(psr, "dmx", None) or {}
    kept = []
    for line in par.splitlines(keepends=True):
        window = re.match(r"DMX\w*_(\d+) ", line)
        if window is None or f"DMX_{window[1]}" in windows:
            kept.append(line)
    return "".join(kept)


def _new_dmx_windows(psr: Pulsar, model: OriginalModel) -> dict[str, Indices]:
    """The rows of each DMX window that an extension has added, by its name."""
    windows = {}
    for column, name in enumerate(psr.fitpars):
        if name.startswith("DMX_") and f"\n{name} " not in f"\n{model.par}":
            windows[name] = np.flatnonzero(psr.Mmat[:, column])
    return windows


def _plain_form(psr: Pulsar, sites: Sites, added_days: int) -> Form:
    spin = synthetic.spin_frequency(psr)
    if sites.site is None:
        return Form(added_days=added_days)

    after_mjd, selectors = synthetic.tail_columns(psr, sites.site)
    par = synthetic.plain_par(psr, added_days, at_site=True)
    job = RetimingJob(
        psr.name,
        OriginalModel(par, spin, psr.pos.tolist(), selectors, {}, flags_suit_tempo2=True),
        heads=synthetic.heads(psr.freqs),
        tails=list(map("".join, zip(*after_mjd, strict=True))),
        toas=psr.toas + added_days * day,
        clock_dir=sites.clock_dir,
        freqs=psr.freqs,
    )
    return Form(job=job, added_days=added_days, site=sites.site)
