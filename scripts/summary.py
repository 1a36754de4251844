"""The products → summary.json and astrometry.csv."""

from typing import Any

from rexpaco.formats.output.atomic import write_json
from rexpaco.formats.output.fits_output import why_no_images
from rexpaco.products.astrometry import gather_astrometry, write_astrometry
from rexpaco.products.summary import build_summary
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    files = dict(step.input.items())
    summary, (rows, notes) = build_summary(step.params.name, files), gather_astrometry(files)
    summary["notes"] += notes
    reason = why_no_images(files["brightness"]) if "brightness" in files else None
    if reason and reason not in summary["warnings"]:
        summary["warnings"].append(reason)
    write_astrometry(step.output.astrometry, rows)
    write_json(step.output.summary, summary)


with job(globals()["snakemake"]) as step:
    main(step)
