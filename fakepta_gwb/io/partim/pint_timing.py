"""One pulsar through PINT: its residuals and design matrix, and the TOAs that have no residual."""

import copy
import io
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import Floats
from ...constants import day
from ...errors import FakeptaGWBError, FileFormatError
from ...pulsars import wideband
from . import originals
from .escaping import plain, toa_name
from .flags import Flags
from .mjd import TICKS_A_DAY, Times
from .par import REWRITTEN, Par
from .pint_setup import check_sites, load_clocks, load_ephemeris, prepared_pint
from .tim import Tim

_PLANETS = "mercury venus earth mars jupiter saturn uranus neptune pluto"
_EDGE = re.compile(r"(DMXR[12]|SWXR[12]|CMXR[12]|XR[12]|GLEP|PWSTART|PWSTOP)_\d+")
_EXACT = 1e-9  # s
_STEP = 0.01  # s, over which the delay's rate of change is measured
_EARTHS_CURVATURE = 1.4e-10  # per second: a site's acceleration over the speed of light
_MOST_ROUNDS = 4


@dataclass(frozen=True)
class TimingJob:
    """One pulsar's files, read but not yet timed."""

    name: str
    par_path: Path
    par: Par
    tim: Tim
    flags: Flags
    clock_dir: Path | None


@dataclass
class Timed:
    """A pulsar's attributes in the order of its tim file, and what the user should be told."""

    per_toa: dict[str, Any] = field(default_factory=dict)
    others: dict[str, Any] = field(default_factory=dict)
    ephemeris: str = ""
    short_clocks: list[str] = field(default_factory=list)
    unknown_lines: list[str] = field(default_factory=list)


def load_site_clocks(job: TimingJob) -> None:
    """Refuse a pulsar with an unknown site, or one whose clock files are missing."""
    from pint.observatory import bipm_default

    named = re.fullmatch(r"TT\((BIPM\w+)\)", job.par.clock)
    uncorrected = job.par.clock in ("TT(TAI)", "UNCORR")
    version = None if uncorrected else named[1] if named else bipm_default
    # PINT corrects the reference TOA by its default table, whatever CLK says.
    reference = job.par.reference_site or dict([next(iter(job.tim.sites.items()))])
    for sites, table in ((job.tim.sites, version), (reference, version and bipm_default)):
        check_sites(sites)
        for site, place in sites.items():
            load_clocks(site, table, place)


def time_pulsar(job: TimingJob) -> Timed:
    with warnings.catch_warnings(record=True) as caught, prepared_pint(job.clock_dir):
        warnings.simplefilter("always")
        load_site_clocks(job)
        caught.clear()  # those were of no TOA
        ephemeris = load_ephemeris(job.par.ephemeris, job.clock_dir)
        try:
            timed = _Timer(job, ephemeris).run()
        except (FakeptaGWBError, MemoryError):
            raise
        except Exception as error:  # PINT has no one class for a file that it cannot use
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:400].rstrip(".")
            raise FileFormatError(
                f"{job.par_path}{_line_named(job.par_path, cause)}: PINT cannot time "
                f"{job.tim.path.name} with it ({cause}). Correct that, or move the pulsar away."
            ) from error
    said = "\n".join(str(warning.message) for warning in caught)
    timed.ephemeris = ephemeris
    timed.short_clocks = sorted(set(re.findall("out of range in clock file '(.*)'", said)))
    timed.unknown_lines = sorted(set(re.findall(r"Unrecognized parfile line '([^\s']+)", said)))
    return timed


def _line_named(path: Path, cause: str) -> str:
    """The line of the par file from which PINT's message quotes a word, if just one fits."""
    quoted = set(re.findall(r"[\w.:+-]{2,}\w|\b[A-Z]\w\b", cause))
    lines = [line.split()[:2] for line in path.read_text("latin-1").splitlines()]
    found = [number for number, words in enumerate(lines, 1) if quoted.intersection(words)]
    return f", line {found[0]}" if len(found) == 1 else ""


class _Timer:
    def __init__(self, job: TimingJob, ephemeris: str) -> None:
        self._job, toas = job, job.tim.toas
        self._selectors = job.flags.backend_selectors()
        self._heads = [f"{toa_name(toa.name)} {toa.freq} " for toa in toas]
        self._tails = [
            f" {toa.error} {plain(toa.site)}{job.flags.text(row)}" for row, toa in enumerate(toas)
        ]
        self._times = Times(*np.array([divmod(toa.ticks, TICKS_A_DAY) for toa in toas], np.int64).T)
        self._text = self._converted([*job.par.lines, f"EPHEM {ephemeris}"])
        self._model = _get_model(self._text)

    def _converted(self, lines: list[str]) -> str:
        """In TDB, with a binary model of PINT's and a reference TOA, as it will be written."""
        if not any(line.startswith("TZRMJD ") for line in lines):
            first = self._job.tim.toas[0]
            lines = [line for line in lines if not line.startswith("TZR")]
            lines += [f"TZRMJD {self._times.texts()[0]}", f"TZRFRQ {first.freq}"]
            lines.append(f"TZRSITE {plain(first.site)}")
        options = {"allow_tcb": True, "allow_T2": True, "allow_name_mixing": True}
        written = _get_model("\n".join(lines), **options).as_parfile(include_info=False)
        rows = [line.partition("#")[0].split() for line in written.splitlines()]
        rows = [row for row in rows if row and row[0] not in REWRITTEN]
        # PINT's order changes from one process to the next; this is the user's.
        places = {line.split()[0]: place for place, line in enumerate(lines)}
        rows.sort(key=lambda row: (places.get(row[0], len(lines)), row[0]))
        return "".join(" ".join(row) + "\n" for row in rows)

    def run(self) -> Timed:
        from pint.residuals import Residuals

        model, job = self._model, self._job
        measured = ("pp_dm", "pn") if job.par.counts_pulses else ("pp_dm",)
        ends = ["".join(f" -{k} {v}" for k, v in t.flags if k in measured) for t in job.tim.toas]
        toas = self._toas(self._times, ends)
        tracking = "nearest" if toas.get_pulse_numbers() is None else "use_pulse_numbers"
        residuals = Residuals(toas, model, track_mode=tracking).time_resids.to_value("s")
        design, names, subsets, partial = self._design(toas)
        seen = _observations(model, toas) | {"residuals": residuals, "Mmat": design}
        seen = {name: np.asarray(values, float) for name, values in seen.items()}
        if not all(np.isfinite(seen[name]).all() for name in ("toas", "residuals", "Mmat")):
            raise ValueError("its model gives NaN")
        seen |= {"backend_flags": job.flags.backends, "telescope": np.array(toas.get_obss(), str)}
        pos = np.asarray(model.ssb_to_psb_xyz_ICRS().value, float).ravel()
        spin = float(model.F0.value)
        attributes = originals.as_attributes(
            originals.OriginalModel(self._text, spin, pos.tolist(), self._selectors, partial),
            originals.OriginalRows(
                head=np.array(self._heads, object),
                tail=np.array(self._tails, object),
                error=seen["toaerrs"],
                subset=subsets,
                check=originals.fingerprints(seen["toas"], seen["freqs"], seen["backend_flags"]),
                **self._idealised(toas),
            ),
        )
        columns = attributes.pop("extra_columns")
        if toas.is_wideband():
            columns |= self._dm_columns(toas)
        others = attributes | _parameters(model, names) | {"pos": pos}
        return Timed(seen | {"flags": job.flags.columns, "extra_columns": columns}, others)

    def _dm_columns(self, toas: Any) -> dict[str, Floats]:
        """What the timing model says of the wideband DM measurements."""
        model, columns, jumps = self._model, {}, np.zeros(len(toas))
        for name, mask in self._masks().items():
            if name.startswith("DMJUMP"):
                selected = 1.0 * np.isin(range(len(toas)), mask.select_toa_mask(toas))
                jumps += float(mask.value) * selected
                if not mask.frozen and selected.any():
                    columns[wideband.FREE_JUMP_PREFIX + name] = selected
        columns[wideband.JUMP_COLUMN] = jumps
        columns[wideband.MODEL_COLUMN] = np.asarray(model.total_dm(toas).value, float)
        columns[wideband.ERROR_COLUMN] = np.asarray(model.scaled_dm_uncertainty(toas).value, float)
        return columns

    def _toas(self, times: Times, ends: list[str] | None = None) -> Any:
        from pint.toa import get_TOAs

        pieces = (self._heads, times.texts(), self._tails, ends or [""] * len(self._heads))
        lines = ["FORMAT 1", *map("".join, zip(*pieces, strict=True)), ""]
        toas = get_TOAs(io.StringIO("\n".join(lines)), model=self._model, planets=True)
        if list(toas.table["index"]) != list(range(len(self._heads))):
            raise ValueError("it dropped or reordered some TOAs")
        return toas

    def _offsets(self, toas: Any) -> Floats:
        """Seconds from the nearest pulse, with no mean removed."""
        from pint.residuals import Residuals

        found = Residuals(toas, self._model, subtract_mean=False, track_mode="nearest")
        return np.asarray(found.time_resids.to_value("s"), float)

    def _idealised(self, toas: Any) -> dict[str, Any]:
        model, times = self._model, self._times
        rate = self._rate(toas)
        periods, offsets = 1 / (float(model.F0.value) * rate), self._offsets(toas)
        for _ in range(_MOST_ROUNDS):
            times = times.plus_in_utc(-offsets / rate, periods)[0]
            offsets = self._offsets(toas := self._toas(times))
            if np.abs(offsets).max() < _EXACT:
                break
        else:
            worst = np.abs(offsets).argmax()
            raise ValueError(
                f"the TOA at MJD {times.texts()[worst]} stays {offsets[worst]:.2g} s from a pulse"
            )
        phase = model.phase(toas, abs_phase=True)
        added = np.asarray(toas.table["delta_pulse_number"], float)
        turns = np.asarray(phase.int.value, np.int64) + np.rint(phase.frac.value + added).astype(
            int
        )
        room = np.minimum(self._to_edge(toas), np.sqrt(2 * _EXACT / self._curvature()))
        return {"day": times.days, "ticks": times.ticks, "turn": turns, "rate": rate, "room": room}

    def _rate(self, toas: Any) -> Floats:
        """1 less the delay's rate of change. PINT's `d_phase_d_toa` would place each TOA anew."""
        from astropy import units

        later = copy.copy(toas)
        later.table = toas.table.copy(copy_data=False)
        moved = toas.table["ssb_obs_vel"].quantity * (_STEP * units.s)
        later.table.replace_column("ssb_obs_pos", toas.table["ssb_obs_pos"].quantity + moved)
        later.table.replace_column("tdbld", toas.table["tdbld"] + _STEP / day)
        change = self._model.delay(later) - self._model.delay(toas)
        return 1 - np.asarray(change.to_value("s"), float) / _STEP

    def _to_edge(self, toas: Any) -> Floats:
        """The seconds from each TOA to the nearest time at which the model takes a step."""
        model, mjds = self._model, np.asarray(toas.get_mjds().value, float)
        edges = [model[name].value for name in model.params if _EDGE.fullmatch(name)]
        for mask in self._masks().values():
            edges += list(mask.key_value) if str(mask.key).lower() == "mjd" else []
        known = np.sort([-np.inf, np.inf, *(float(edge) for edge in edges if edge is not None)])
        after = np.searchsorted(known, mjds)
        return np.minimum(mjds - known[after - 1], known[after] - mjds) * day

    def _curvature(self) -> float:
        """The most by which the delay's rate changes in a second."""
        model = self._model
        if not model.is_binary:
            return _EARTHS_CURVATURE
        eccentricity = float(model.ECC.value or 0) if "ECC" in model.params else 0.0
        angular = 2 * np.pi / float(model.pb()[0].to_value("s"))
        return _EARTHS_CURVATURE + abs(float(model.A1.value)) * (angular / (1 - eccentricity)) ** 2

    def _masks(self) -> dict[str, Any]:
        names = self._model.get_params_of_type_top("maskParameter")
        return {name: self._model[name] for name in names if self._model[name].key is not None}

    def _design(self, toas: Any) -> tuple[Floats, list[str], Any, dict[str, list[int]]]:
        """The design matrix less what no TOA bears on, its names, and `subset` and `partial`."""
        design, names, _ = self._model.designmatrix(toas)
        order = sorted(range(len(names)), key=lambda column: _sort_key(names[column]))
        design, names = design[:, order], [names[column] for column in order]
        masks, bearing, openings = self._masks(), design != 0, {}
        for column, name in enumerate(names):
            if name in masks:  # a DMJUMP has TOAs, though it delays none
                bearing[:, column] = np.isin(range(len(toas)), masks[name].select_toa_mask(toas))
            if not bearing[:, column].all():
                count = 2 + len(masks[name].key_value) if name in masks else 1
                openings[column] = " ".join(self._model[name].as_parfile_line().split()[:count])
                if f"\n{openings[column]} " not in f"\n{self._text}":
                    raise ValueError(f"it writes {name} in two ways")
        patterns, subsets = np.unique(bearing[:, [0, *openings]], axis=0, return_inverse=True)
        partial = {
            opening: np.flatnonzero(column).tolist()
            for opening, column in zip(openings.values(), patterns.T[1:], strict=True)
        }
        used = bearing.any(axis=0)
        return design[:, used], np.array(names)[used].tolist(), subsets.ravel(), partial


def _sort_key(name: str) -> tuple[bool, str]:
    """The offset first, and JUMP2 before JUMP10."""
    return name != "Offset", re.sub(r"\d+", lambda digits: digits[0].zfill(6), name)


def _get_model(text: str, **options: Any) -> Any:
    from pint.models import get_model

    return get_model(io.StringIO(f"PSR unnamed\n{text}"), **options)


def _observations(model: Any, toas: Any) -> dict[str, Any]:
    """Under enterprise's names, and in its units."""
    from astropy import constants
    from astropy.time import Time
    from pint.solar_system_ephemerides import objPosVel_wrt_SSB

    barycentric = model.get_barycentric_toas(toas).value
    epochs = Time(np.asarray(toas.table["tdbld"], float), format="mjd", scale="tdb")

    def in_light_seconds(body: str) -> Floats:
        found = objPosVel_wrt_SSB(body, epochs, toas.ephem)
        parts = (found.pos / constants.c).to_value("s"), (found.vel / constants.c).to_value("")
        return np.vstack(parts).T

    towards = model.ssb_to_psb_xyz_ICRS(epoch=np.asarray(barycentric, float)).value
    return {
        "toas": barycentric * day,
        "stoas": toas.get_mjds().value * day,
        "toaerrs": toas.get_errors().to_value("s"),
        "freqs": model.barycentric_radio_freq(toas).to_value("MHz"),
        "sunssb": in_light_seconds("sun"),
        "planetssb": np.stack([in_light_seconds(name) for name in _PLANETS.split()], axis=1),
        "pos_t": np.broadcast_to(towards, (len(toas), 3)),
    }


def _parameters(model: Any, fitted: list[str]) -> dict[str, Any]:
    def value(name: str, kind: str = "value") -> float | None:
        found = getattr(model[name], kind) if name in model.params else None
        return None if found is None else float(found)

    windows = {
        name: {
            "DMX": value(name),
            "DMXerr": value(name, "uncertainty_value"),
            "DMXR1": value(name.replace("_", "R1_")),
            "DMXR2": value(name.replace("_", "R2_")),
            "fit": name in fitted,
        }
        for name in fitted
        if name.startswith("DMX_")
    }
    return {
        "fitpars": fitted,
        "setpars": sorted(set(model.params) - set(fitted)),
        "dm": value("DM"),
        "dmx": windows or None,
        "spin": (value("F0"), value("F0", "uncertainty_value") or 0.0),
    }
