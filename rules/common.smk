import re
import sys
from functools import cache
from pathlib import Path

# A checkout runs its own core, so the environment needs only the dependencies.
SOURCE = Path(str(workflow.current_basedir)).parent / "src"
if (SOURCE / "rexpaco").is_dir() and "rexpaco" not in sys.modules:
    sys.path.insert(0, str(SOURCE))

from rexpaco.survey.run import entry
from rexpaco.survey.plan import resources
from rexpaco.survey.run.code_hash import SIMULATOR, code_hash
from rexpaco.survey.installation import workflow_root

ROOT = workflow_root()
ENVIRONMENT = ROOT / "envs" / "rexpaco.yaml"
SESSION = entry.open_session(workflow, config)
DISK_PLOTS = [
    "image",
    "features",
    "interval",
    "halo",
    "comparison",
    "reliability",
    "sure",
    "mosaic",
    "convergence",
    "frames",
    "weights",
    "residuals",
    "covariances",
]
RING_PRODUCTS = ["rings.h5", "rings.fits", "phase_function.ecsv", "radial_profile.ecsv"]
RING_PLOTS = ["rings", "correlations", "deprojection", "phase"]
NIGHT_PRODUCTS = [
    "observation.h5",
    "weather.h5",
    "diagnosis.json",
    "plots/calibration.png",
]
NIGHT_PLANET_PRODUCTS = [
    "paco.fits",
    "candidates.ecsv",
    "contrast.ecsv",
    "plots/paco.png",
    "plots/contrast.png",
]
NOISE_KEYS = ["covariance", "patch_size", "robust"]
WEATHER_KEYS = NOISE_KEYS + ["algorithm", "gains", "registration"]
PILOT_KEYS = NOISE_KEYS + ["algorithm", "halo"]
# The chain to the image goes first, and the other jobs fill the cores that it leaves, longest first.
CHAIN, LONG, SHORT = 3, 2, 1


def final_products():
    # Every product is named, so that one that was deleted is made again.
    for unit in SESSION.units.values():
        names = ["refused"] if unit.problem else products_of(unit)
        yield from (f"{SESSION.prefix}{unit.folder}/{name}" for name in names)


def products_of(unit):
    names = ["best.fits", "sure.h5", "peers.fits", "summary.json", "report.html"]
    names += ["astrometry.csv"]
    names += summary_files(unit).values()
    names += [f"grid/{point}.h5" for point in unit.points]
    names += [f"plots/{plot}.png" for plot in ["thumbnail", *plots_of(unit)]]
    names += [
        f"{night}{name}"
        for night in unit.night_folders
        for name in NIGHT_PRODUCTS + NIGHT_PLANET_PRODUCTS * unit.finds_planets
    ]
    names += ["spectrum.ecsv", "source_spectra.ecsv"] * unit.is_spectral
    names += RING_PRODUCTS * unit.fits_rings
    names += [*unit.ring_trials, "disk_limits.ecsv"] * bool(unit.ring_trials)
    return names + ["disk.fits"] * unit.unmixes


SESSION.products_of = products_of


def summary_files(unit):
    files = {
        "observation": "observation.h5",
        "diagnosis": "diagnosis.json",
        "weather": "weather.h5",
        "frames": "frames.ecsv",
        "statistics": "statistics.h5",
        "best": "best.h5",
        "features": "features.ecsv",
        "sources": "sources.ecsv",
    }
    if unit.finds_planets:
        files |= {"candidates": "candidates.ecsv", "curve": "contrast.ecsv"}
    if unit.unmixes:
        files["unmixing"] = "unmixing.h5"
    if unit.fits_rings:
        files["rings"] = "rings.ecsv"
    if unit.settings["star_flux_jy"]:
        files["brightness"] = "surface_brightness.fits"
    if unit.injections:
        files["injections"] = "injection.ecsv"
    return files


def plots_of(unit):
    plots = DISK_PLOTS + ["calibration"] + ["paco", "contrast"] * unit.finds_planets
    plots += ["unmixing"] * unit.unmixes + ["references"] * unit.has_references
    plots += ["spectrum"] * unit.is_spectral
    plots += RING_PLOTS * unit.fits_rings + ["limits"] * bool(unit.ring_trials)
    return plots + [f"injection_{series}" for series in unit.series]


def unit_of(wildcards):
    return SESSION.units[wildcards.target.removeprefix(SESSION.prefix)]


def night_of(wildcards):
    unit = unit_of(wildcards)
    return unit.nights[unit.night_folders.index(wildcards.night)]


def shape_of(wildcards):
    """Of one night for a rule that runs once a night, else of all together."""
    nightly = "night" in wildcards.keys()
    return (night_of(wildcards) if nightly else unit_of(wildcards)).shape


def later(*names, if_planets=()):
    """These files of each night but the first, night by night; some only `if_planets` are sought."""

    def files(wildcards):
        unit = unit_of(wildcards)
        wanted = [*names, *(if_planets if unit.finds_planets else [])]
        return [
            f"{wildcards.target}/{night}{name}"
            for night in unit.night_folders[1:]
            for name in wanted
        ]

    return files


def setting(key, only=None):
    """A parameter with one setting or section, or `only` some keys of a section."""

    def value(wildcards):
        found = unit_of(wildcards).settings
        for part in key.split("."):
            found = found[part]
        return found if only is None else {name: found[name] for name in only}

    return value


def weather_files(wildcards):
    nights = unit_of(wildcards).night_folders
    return [f"{wildcards.target}/{night}weather.h5" for night in nights]


def grid_files(wildcards):
    return [f"{wildcards.target}/grid/{name}.h5" for name in unit_of(wildcards).points]


def injection_files(wildcards):
    unit = unit_of(wildcards)
    cases = (
        unit.series[wildcards.case] if "case" in wildcards.keys() else unit.injections
    )
    return [f"{wildcards.target}/injection/{name}.h5" for name in cases]


def ring_trial_files(wildcards):
    return [f"{wildcards.target}/{name}" for name in unit_of(wildcards).ring_trials]


def candidate_tables(wildcards):
    unit = unit_of(wildcards)
    nights = unit.night_folders if unit.finds_planets else []
    return [f"{wildcards.target}/{night}candidates.ecsv" for night in nights]


def source_tables(wildcards):
    return [*candidate_tables(wildcards), f"{wildcards.target}/sources.ecsv"]


def if_unmixed(name):
    return lambda wildcards: [f"{wildcards.target}/{name}"] * unit_of(wildcards).unmixes


def summary_inputs(wildcards):
    files = summary_files(unit_of(wildcards))
    return {role: f"{wildcards.target}/{name}" for role, name in files.items()}


def report_plots(wildcards):
    names = plots_of(unit_of(wildcards))
    return [f"{wildcards.target}/plots/{name}.png" for name in names]


def code(name):
    return code_hash(ROOT / "scripts" / f"{name}.py")


def simulator_code(wildcards):
    simulated = unit_of(wildcards).settings["simulate"]
    return simulated and code_hash(SIMULATOR)


@cache
def captions():
    files = sorted((ROOT / "workflow" / "report").glob("*.rst"))
    return {path.stem: " ".join(path.read_text("utf-8").split()) for path in files}


def figure(name, file=None, nightly=False):
    night = "{night}" * nightly
    labels = {"figure": night + (file or name)}
    return report(
        f"{{target}}/{night}plots/{file or name}.png",
        caption=f"../workflow/report/{name}.rst",
        category="{target}",
        labels=labels,
    )


def threads_of(name):
    spare = spare_threads_of(name)
    return lambda wildcards: (
        resources.thread_count(name, shape_of(wildcards)) - spare(wildcards)
    )


def spare_threads_of(name):
    return lambda wildcards: resources.spare_threads(
        name, shape_of(wildcards), SESSION.shared_cores
    )


def memory_of(name, all_nights=False):
    """Each retry doubles the request. So do joint channels, which are held twice."""

    def request(wildcards, attempt):
        doublings = attempt - 1 + unit_of(wildcards).is_spectral
        shape = unit_of(wildcards).shape if all_nights else shape_of(wildcards)
        return 2**doublings * resources.memory_mb(name, shape)

    return request


def runtime_of(name):
    return lambda wildcards, attempt: attempt * resources.runtime_minutes(
        name, shape_of(wildcards)
    )
