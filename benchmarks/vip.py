"""Comparisons with vip-hci, which is no dependency: `pip install vip-hci==2.1.1` first."""

from importlib import import_module

import numpy as np

from benchmarks.common import BETA_PIC, load_case, print_table, score
from benchmarks.speed import seconds
from rexpaco import Observation, Source, load_observation
from rexpaco._numerics.arrays import Array, radii, resize_centred
from rexpaco.analysis.injections.peers import classical_adi, pca
from rexpaco.analysis.planets.paco.adi_paco import AdiPaco
from rexpaco.speckles.adi.residuals import Residuals
from rexpaco.speckles.adi.robust import sample_weights

_CROP = 52  # pixels; room for FastPACO to map the planet and its surroundings
_PSF_SIDE = 21  # FastPACO shifts the PSF for each pixel and frame, so a small one favours it


def peers() -> None:
    """Our cADI and PCA against VIP's."""
    subtraction, rows = import_module("vip_hci.psfsub"), []
    for name in ("nine/ellipse-medium", "nine/spiral-bright"):
        observation, truth = load_case(name)
        cube, angles = observation.cube.astype(float), observation.angles
        pairs = {
            "cADI": (classical_adi(observation), subtraction.median_sub(cube, angles, verbose=False)),
            "PCA, rank 5": (pca(observation, 5), subtraction.pca(cube, angles, ncomp=5, verbose=False)),
        }
        field = (radii(truth.shape) >= 6) & (radii(truth.shape) <= 46)
        for method, (ours, theirs) in pairs.items():
            correlation = np.corrcoef(resize_centred(ours, len(truth))[field], theirs[field])[0, 1]
            rows.append([name, method, f"{correlation:.4f}", score(ours, truth), score(theirs, truth)])
    print_table(["case", "method", "correlation", "our N-RMSE", "VIP's"], rows)


def _crop(observation: Observation) -> Observation:
    """A square with the star at N // 2, and an even side, as FastPACO's grid assumes."""
    columns, rows = (slice(round(c) - _CROP // 2, round(c) + _CROP // 2) for c in observation.center)
    psf = resize_centred(observation.mean_psf, _PSF_SIDE)
    return Observation.from_arrays(observation.cube[:, rows, columns], observation.angles, psf)


def fast_paco() -> None:
    """The maps of β Pic's middle, on one core, after a warm-up. Ours include the weights and calibration."""
    observation, maps = _crop(load_observation(**BETA_PIC)), {}
    vip = import_module("vip_hci.invprob.paco")

    def ours() -> None:
        paco = AdiPaco(observation.geometry, Residuals(observation.cube, sample_weights(observation)))
        maps["ours"] = resize_centred(paco.maps.snr, _CROP + 1)[:-1, :-1]

    def theirs(cube: Array, angles: Array) -> None:
        # It wants the FWHM and the pixel scale in arcseconds. Its patch's radius is the FWHM's whole pixels.
        scale = BETA_PIC["pixel_scale"] / 1000
        paco = vip.FastPACO(cube, angles, observation.psf, fwhm=scale * observation.fwhm, pixscale=scale)
        with np.errstate(divide="ignore", invalid="ignore"):
            maps["FastPACO"] = paco.run(cpu=1)[0]

    cube = observation.cube.astype(float)
    theirs(cube[::10, :14, :14], observation.angles[::10])
    times = {
        "ours": seconds(ours, repeats=5),
        "FastPACO": seconds(lambda: theirs(cube, observation.angles), repeats=1),
    }
    radius = radii(cube.shape[1:])
    both = np.isfinite(maps["ours"] + maps["FastPACO"]) & (radius > observation.fwhm)
    rows = []
    for name, snr in maps.items():
        y, x = np.unravel_index(np.where(both, snr, -np.inf).argmax(), snr.shape)
        peak = Source(float(x) - _CROP // 2, float(y) - _CROP // 2)
        rest = snr[both & (radii(snr.shape, (float(x), float(y))) > 2 * observation.fwhm)]
        place = f"{peak.separation * BETA_PIC['pixel_scale']:.0f} mas, {peak.position_angle:.0f}°"
        rows.append([name, times[name], np.isfinite(snr).sum(), place, float(snr[y, x]), float(rest.std())])
    print_table(["code", "seconds", "pixels mapped", "highest peak", "its S/N", "spread elsewhere"], rows)
    print(
        f"{' × '.join(map(str, cube.shape))}: {times['FastPACO'] / times['ours']:.0f} times faster; "
        f"the S/N maps correlate by {np.corrcoef(*(snr[both] for snr in maps.values()))[0, 1]:.2f}"
    )
