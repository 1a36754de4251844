"""JWST's `calints` files, sorted by their headers into science, reference and background exposures."""

import hashlib
import math
import re
from bisect import bisect
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError
from rexpaco.formats.binary.containers import FRAME, open_array
from rexpaco.formats.dates import iso_to_mjd
from rexpaco.formats.finding import files_in, files_like, is_pattern
from rexpaco.instruments.jwst.apertures import Stop
from rexpaco.instruments.jwst.cameras import BANDS, MASKS, Mode
from rexpaco.instruments.pointing_keys import header_coordinates, header_epoch
from rexpaco.instruments.quality_flags import median_image
from rexpaco.settings import DataSettings, Reference

CALINTS = "*calints.fits"
_MAS_PER_MICRON = 38  # the PSF's FWHM over the wavelength, behind a Lyot stop
_DEEPEST = 5  # levels of folders in a download from the archive
_APART = 30  # days between two exposures, beyond which they are two nights
_STOPS: dict[str, Stop] = {"MASKRND": "round", "MASKBAR": "bar"}


def _plain(name: object) -> str:
    """Keep a name's letters and digits, so that `V* AU Mic` and `V-AU-MIC` compare equal."""
    return re.sub(r"[\W_]", "", str(name)).casefold()


@dataclass(frozen=True, eq=False)
class Exposure:
    """One `calints` file, as its header describes it."""

    path: Path
    shape: tuple[int, ...]
    header: dict[str, Any]

    def number(self, keyword: str) -> float:
        value = self.header.get(keyword)
        if not isinstance(value, int | float):
            raise InputError(f"{self.path}: its header has no number {keyword}, which preset jwst needs")
        return float(value)

    @property
    def star(self) -> str:
        name = str(self.header.get("TARGNAME", "")).strip()
        return name if _plain(name) not in ("", "unknown") else str(self.header.get("TARGPROP", self.role))

    @property
    def names(self) -> set[str]:
        """The star's name in the catalogue and in the proposal."""
        return {_plain(self.star), _plain(self.header.get("TARGPROP", self.star))}

    @property
    def role(self) -> str:
        if self.header.get("BKGDTARG") is True:
            return "background"
        return "reference" if self.header.get("IS_PSF") is True else "science"

    @property
    def filter(self) -> str:
        pupil = str(self.header.get("PUPIL", ""))  # NIRCam's pupil wheel holds filters too
        return pupil if re.match(r"F\d", pupil) else str(self.header.get("FILTER", "")).upper()

    @property
    def hardware(self) -> str:
        return " ".join(filter(None, (self.filter, *map(self.header.get, ("CORONMSK", "DETECTOR")))))

    @property
    def blur(self) -> float:
        """FWHM in pixels of the Gaussian by which spaceKLIP smoothed it."""
        fwhm = self.header.get("BLURFWHM")
        return float(fwhm) if isinstance(fwhm, int | float) and fwhm > 0 else 0.0

    @property
    def optics(self) -> str:
        """The filter, mask, detector and blur, which a reference must share with the science star."""
        return self.hardware + f" blurred by {self.blur:.2f} pixels" * bool(self.blur)

    @property
    def fwhm(self) -> float:
        """The approximate FWHM of a speckle, in pixels."""
        resolution = sum(BANDS.get(self.filter, ())) / 2 * _MAS_PER_MICRON / max(self.pixel_scale, 1)
        return min(max(math.hypot(resolution, self.blur), 2), 10)

    def quick_look(self) -> Array:
        """The median of a few integrations, with NaN where they must not be used."""
        return _quick_look(self)

    @property
    def roll(self) -> float:
        """The angle θ of this roll, in degrees."""
        return self.number("ROLL_REF") - self.number("V3I_YANG") * self.number("VPARITY")

    @property
    def was_centred(self) -> bool:
        """Whether spaceKLIP measured the star's place."""
        return "STARCENX" in self.header

    @property
    def center_keywords(self) -> tuple[str, str]:
        return ("STARCENX", "STARCENY") if self.was_centred else ("CRPIX1", "CRPIX2")

    @property
    def center(self) -> tuple[float, float]:
        """The star's 0-based x and y."""
        x, y = self.center_keywords
        return self.number(x) - 1, self.number(y) - 1

    @property
    def epoch(self) -> float | None:
        return header_epoch(self.header)

    @property
    def coordinates(self) -> tuple[float, float] | None:
        """The star's RA and Dec in degrees at this date. In older files TARG_RA lacks the proper motion."""
        since = iso_to_mjd(str(self.header.get("MU_EPOCH")))
        with suppress(InputError):
            if since and self.epoch:
                ra, dec, east, north = map(self.number, ("PROP_RA", "PROP_DEC", "MU_RA", "MU_DEC"))
                step = (self.epoch - since) / 365.25 / 3600  # from arcsec a year to degrees
                return (ra + east * step / math.cos(math.radians(dec))) % 360, dec + north * step
        return header_coordinates({"RA": self.header.get("TARG_RA"), "DEC": self.header.get("TARG_DEC")})

    @property
    def pixel_scale(self) -> float:
        """In mas per pixel."""
        return 1000 * math.sqrt(max(self.number("PIXAR_A2"), 0))

    @property
    def mask_file(self) -> Path | None:
        """The transmission that spaceKLIP writes beside it."""
        name = self.path.name.rpartition(".fits")[0] + "_psfmask.fits"
        return next((p for end in ("", ".gz") if (p := self.path.with_name(name + end)).is_file()), None)

    @property
    def mode(self) -> Mode | None:
        """The filter, mask and stop to model; None if they are not those of a known coronagraph or imager."""
        if self.filter not in BANDS:
            return None
        aperture = str(self.header.get("APERNAME", ""))
        if self.header.get("INSTRUME") == "MIRI":  # each mask has its own filter, which holds its stop
            mask = self.filter[1:-1]
            return Mode(self.filter, mask, MASKS[mask][1]) if mask in MASKS else Mode(self.filter)
        pupil = str(self.header.get("PUPIL", "CLEAR"))
        if self.header.get("INSTRUME") != "NIRCAM" or not (pupil in _STOPS or pupil in ("CLEAR", *BANDS)):
            return None
        if pupil not in _STOPS:
            return Mode(self.filter)
        named = re.search(r"\d{3}R|[SL]WB", f"{self.header.get('CORONMSK')} {aperture}")
        known = named[0] if named and named[0] in MASKS else None
        return Mode(self.filter, known, _STOPS[pupil], narrow_end=aperture.endswith("NARROW"))


@lru_cache(maxsize=4)
def _quick_look(one: Exposure) -> Array:
    return median_image((one.path,), 1, most=5)


@lru_cache(maxsize=4096)
def _pixel_digest(one: Exposure) -> bytes:
    """Hash the first and last integrations, which any step of processing changes."""
    digest, indices = hashlib.sha256(), list(np.ndindex(one.shape[:-2]))
    with open_array(one.path, FRAME, "SCI") as stored:
        for index in indices[:1] + indices[-1:]:
            digest.update(stored.load(index).tobytes())
    return digest.digest()


@lru_cache(maxsize=4096)
def _read(path: Path, *_stamp: int) -> Exposure:
    with open_array(path, FRAME, "SCI") as stored:
        return Exposure(path, stored.shape, dict(stored.header))


def exposure(path: Path) -> Exposure:
    """Read a file's header. It is cached, since every star of a folder sorts the same files."""
    if not path.is_file():
        raise InputError(f"{path}: does not exist")
    stat = path.stat()
    return _read(path, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino)


def _once_each(found: list[Exposure]) -> list[Exposure]:
    """Drop copies of an exposure: the archive delivers a reference with every observation that it serves."""
    kept: dict[str, Exposure] = {}
    at_once: dict[object, list[Exposure]] = {}
    for one in found:
        name, start = one.path.name.lower().partition(".fits")[0], one.header.get("EXPSTART")
        same_time = at_once.setdefault((start or name, one.star, one.hardware, one.shape), [])
        if any(_pixel_digest(one) == _pixel_digest(other) for other in same_time):
            continue
        if name in kept:
            raise InputError(
                f"{kept[name].path} and {one.path} are one exposure, with other pixels; "
                "give the folder of one processing step"
            )
        kept[name] = one
        same_time.append(one)
    return list(kept.values())


def every_exposure(data: DataSettings) -> list[Exposure]:
    """List the exposures of the folder or the glob, without the target acquisitions."""
    if data.folder is not None and data.cube in (None, data.folder / CALINTS):
        paths = files_in(data.folder, CALINTS) or files_in(data.folder, CALINTS, depth=_DEEPEST)
    elif data.cube is None:
        raise InputError("no cube is given: set cube, or preset and folder")
    else:
        paths = files_like(data.cube, data.other_files) if is_pattern(data.cube) else [data.cube]
    found = [exposure(path) for path in paths if "_psfmask" not in path.name]
    found = [one for one in found if not re.search("TACQ|TACONFIRM", str(one.header.get("EXP_TYPE")))]
    if not found:
        raise InputError(f"{data.folder or data.cube}: has no exposure in a file like {CALINTS}")
    return _once_each(found)


def _choices(names: Iterable[str]) -> str:
    return ", ".join(map(repr, dict.fromkeys(names)))


def _of_star(data: DataSettings, stars: list[Exposure], where: object) -> list[Exposure]:
    if data.star is not None:
        if not (chosen := [one for one in stars if _plain(data.star) in one.names]):
            raise InputError(
                f"{where}: has no star {data.star!r}; it holds {_choices(e.star for e in stars)}"
            )
        return chosen
    if isinstance(data, Reference):
        return [one for one in stars if one.role == "reference" and data.folder] or stars
    chosen = [one for one in stars if one.role == "science"] or stars
    if len({_plain(one.star) for one in chosen}) > 1:
        raise InputError(
            f"{where}: several stars could be the target; "
            f"set star to one of {_choices(one.star for one in chosen)}"
        )
    return chosen


def by_date(exposures: Sequence[Exposure]) -> list[list[Exposure]]:
    """Group the exposures into nights: visits that follow one another within a month. Order is kept."""
    dates = [one.epoch or 0 for one in exposures]
    ordered = sorted(dates)
    starts = [later for earlier, later in pairwise(ordered) if later - earlier > _APART and all(dates)]
    nights = [bisect(starts, date) for date in dates]
    return [
        [one for one, k in zip(exposures, nights, strict=True) if k == night]
        for night in range(len(starts) + 1)
    ]


def chosen_exposures(data: DataSettings) -> list[Exposure]:
    """Select the exposures of the settings' star, filter and epoch, and refuse an ambiguous choice."""
    where = data.folder or data.cube
    stars = [one for one in every_exposure(data) if one.role != "background"]
    if not stars:
        raise InputError(f"{where}: holds only background exposures")
    if data.filter is not None:
        filters = _choices(one.filter for one in stars)
        if not (stars := [one for one in stars if one.filter == data.filter.upper()]):
            raise InputError(f"{where}: has no exposure in the filter {data.filter}; it holds {filters}")
    chosen = _of_star(data, stars, where)
    if len({one.filter for one in chosen}) > 1:
        raise InputError(
            f"{where}: holds several filters; set filter to one of {_choices(e.filter for e in chosen)}"
        )
    if len({one.optics for one in chosen}) > 1 and not isinstance(data, Reference):
        raise InputError(
            f"{where}: {chosen[0].star} was seen through {_choices(one.optics for one in chosen)}; "
            "give the files of one mask, detector and blur, as a folder or a glob"
        )
    if data.epoch_mjd is None:
        return chosen
    return min(by_date(chosen), key=lambda group: abs((group[0].epoch or 0) - (data.epoch_mjd or 0)))


def preset_keys(data: DataSettings) -> dict[str, Any]:
    """Return the data keys that the headers imply, among them the reference stars of the same optics."""
    first = chosen_exposures(data)[0]
    found: dict[str, Any] = {"cube_key": "SCI", "file_axis": "time", "filter": first.filter, "dq_bits": 1}
    if data.folder is not None:
        found["cube"] = data.folder / CALINTS
    if isinstance(data, Reference):
        return found
    alike = [one for one in every_exposure(data) if one.optics == first.optics]
    others = {
        _plain(one.star): one.star for one in alike if one.role == "reference" and not one.names & first.names
    }
    shared = {key: getattr(data, key) for key in ("preset", "folder", "cube")}
    found["reference"] = tuple(Reference(**shared, star=star) for star in others.values()) or None
    return found
