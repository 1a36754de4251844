"""summary.json and the plots → report.html."""

import json
from pathlib import Path
from typing import Any

from rexpaco.formats.output.atomic import write_text
from rexpaco.products.report.pages import render
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    summary = json.loads(Path(step.input.summary).read_text(encoding="utf-8"))
    plots = {Path(path).stem: path for path in step.input.plots}
    plots |= {f"{Path(path).parts[-3]}/{Path(path).stem}": path for path in step.input.later_plots}
    parameters = json.dumps(summary["provenance"]["parameters"], indent=2, ensure_ascii=False)
    page = render("target.html", plots=plots, captions=step.params.captions, parameters=parameters, **summary)
    write_text(step.output.page, page)


with job(globals()["snakemake"]) as step:
    main(step)
