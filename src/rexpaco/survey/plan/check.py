"""`rexpaco check`: read every target, and report its facts and problems without reducing it."""

from pathlib import Path

from rexpaco._numerics.parallel import available_cores, threads
from rexpaco._numerics.size_limits import machine_memory_mb
from rexpaco.analysis.diagnostics import diagnose
from rexpaco.analysis.planets.fitting.unmix import check_sources
from rexpaco.errors import InputError, blaming
from rexpaco.optics.points import named_sources
from rexpaco.reading.scene_input import read_scene
from rexpaco.settings import Target
from rexpaco.survey.plan import resources
from rexpaco.survey.plan.acquire import acquire
from rexpaco.survey.plan.planning import PlannedNight, Unit, advice, make_plan


def _inspect_night(unit: Unit, night: PlannedNight) -> tuple[str, list[str]]:
    target = Target(**unit.settings)
    observation, record = acquire(Target(**night.data, simulate=target.simulate))
    if night is unit.nights[0]:
        with blaming(night.data.get("cube") or unit.name):
            check_sources(
                observation, named_sources(target.source, target.separation_unit, observation.pixel_scale)
            )
        if target.injection.image:
            read_scene(target.injection.image)
    warnings = [
        *night.warnings,
        *observation.warnings,
        *diagnose(observation, record["crop_origin"], record["mirrored"]).warnings,
    ]
    frames, height, width = observation.cube.shape
    facts = (
        f"{frames} frames of {width} × {height}, rotation {observation.rotation:.1f}°, "
        f"FWHM {observation.fwhm:.1f} px, {1 - observation.valid.mean():.1%} masked"
    )
    if wavelengths := [channel.wavelength or 0 for channel in observation.channels]:
        facts += f", {len(wavelengths)} channel(s) from {min(wavelengths):.4g} to {max(wavelengths):.4g} µm"
    if library := observation.reference:
        facts += f", {len(library.frames)} reference frames of {len(library.names)} source(s)"
    return facts, [f"warning: {warning}" for warning in warnings] + [
        f"note: {note}" for note in observation.notes
    ]


def _inspect(unit: Unit) -> tuple[str, list[str]]:
    if len(unit.nights) == 1:
        facts, remarks = _inspect_night(unit, unit.nights[0])
    else:
        facts, remarks = f"{len(unit.nights)} nights", []
        for number, night in enumerate(unit.nights, 1):
            with blaming(f"night {number}"):
                own_facts, own_remarks = _inspect_night(unit, night)
            remarks += [f"night {number}: {own_facts}", *(f"  {remark}" for remark in own_remarks)]
    memory, machine = resources.memory_mb("statistics", unit.shape), machine_memory_mb()
    if memory > machine:
        remarks.append(
            f"warning: A job may need {memory} MB and this machine has {machine}; use crop, bin or a cluster."
        )
    jobs = (len(unit.points), len(unit.injections), unit.unmixes, unit.settings["fit"]["rings"])
    minutes = resources.reduction_seconds(unit.shape, *jobs, len(unit.ring_trials)) / 60
    return f"{facts}; estimated time {minutes:.1f} core-minutes, memory {memory} MB a job", remarks


def check(config: Path) -> int:
    """Print a few lines for each target; return 1 if any cannot run."""
    units, problems = make_plan(config).units.values(), 0
    with threads(available_cores()):
        for unit in units:
            try:
                if unit.problem:
                    raise InputError(unit.problem)
                facts, remarks = _inspect(unit)
            except Exception as error:  # whatever one target provokes, the others must be checked
                problems += 1
                facts, remarks = (
                    "cannot run",
                    [f"error: {line}" for line in (str(error) or repr(error)).splitlines()],
                )
            print(f"{unit.name}: {facts}", *(f"  {remark}" for remark in remarks), sep="\n", flush=True)
    print(*advice(units), f"{len(units) - problems} of {len(units)} target(s) can run.", sep="\n")
    return int(problems > 0)
