"""Run benchmarks by name, or by group."""

import argparse
import time
from importlib import import_module

GROUPS = {
    "accuracy": [
        f"accuracy.{name}"
        for name in (
            "nine",
            "wild",
            "large",
            "blank",
            "nights",
            "development",
            "other_disks",
            "thin_disks",
            "ruined_frames",
            "paper",
        )
    ]
    + ["long_sequences.blocks", "wide_frames.field"],
    "weather": [f"weather.{name}" for name in ("suite_cases", "ladder", "blank_nights", "beta_pic")],
    "false_alarms": ["false_alarms.own_fields", "false_alarms.beta_pic"],
    "completeness": ["completeness.random_disks", "completeness.wild"],
    "references": [
        f"references.{name}"
        for name in ("suite_cases", "own_disks", "own_blanks", "strangers", "two_stars", "palomar_disks")
    ],
    "spectral": ["spectral.suite_cases", "spectral.blanks", "spectral.faint_planets"],
    "planets": ["planets.calibration", "planets.contrast_curve", "planets.error_bars", "planets.on_a_ring"],
    "points": ["points.on_rings", "points.edge_on", "points.with_references", "points.spectra"],
    "roman": ["roman.planet_c", "roman.injections"],
    "rings": ["rings.renderer", "rings.suite_errors", "rings.error_bars", "rings.verdicts", "rings.speed"],
    "speed": [
        "speed.gradient",
        "speed.iterations",
        "speed.scaling",
        "speed.api",
        "library.choice",
        "runs.reductions",
        "runs.dry_run",
        "runs.huge",
        "spectral.scaling",
        "spectral.whole_workflow",
    ],
    "sensitivity": ["sensitivity.fresh_rings"],
    "unconstrained": ["unconstrained.lost_light", "unconstrained.wild", "unconstrained.true_gaps"],
    "jwst": ["jwst.suite_cases", "jwst.blanks", "jwst.real_disks"],
    "jwst_psf": ["jwst_psf.shared_files", "jwst_psf.other_modes"],
    "vip": ["vip.peers", "vip.fast_paco"],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="+", choices=[*GROUPS, *(name for group in GROUPS.values() for name in group)]
    )
    for asked in parser.parse_args().names:
        for name in GROUPS.get(asked, [asked]):
            module, function = name.split(".")
            print(f"\n## {name}\n", flush=True)
            started = time.perf_counter()
            getattr(import_module(f"benchmarks.{module}"), function)()
            print(f"\n({time.perf_counter() - started:.0f} s)", flush=True)
