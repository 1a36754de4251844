"""Whether each target is done, and the account of that in the index, its folder and the terminal."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from rexpaco.formats.output.atomic import update_text
from rexpaco.products.report.index import TargetRow, write_index
from rexpaco.survey.plan.planning import Plan, Unit
from rexpaco.survey.run.code_hash import workflow_hash
from rexpaco.survey.run.job import FAILED
from rexpaco.survey.run.provenance import RECORDS, Step

NOTICE = "OUT_OF_DATE.txt"
_MOST_LISTED = 10


def seal(output: Path, unit: Unit) -> Step:
    """The record of a whole target. It is written once every job is known to be current."""
    parameters = {"target": asdict(unit), "code": workflow_hash()}
    return Step(output / unit.folder / RECORDS / "target.json", parameters, [], [])


def _row(output: Path, unit: Unit) -> TargetRow:
    folder = output / unit.folder
    if unit.problem:
        return TargetRow(unit.name, unit.folder, "failed", unit.problem)
    if seal(output, unit).objection() is None:
        summary = json.loads((folder / "summary.json").read_bytes())
        return TargetRow(
            unit.name, unit.folder, "done", "", summary, bool(unit.ring_trials), unit.finds_planets
        )
    causes = [
        path.read_text(encoding="utf-8", errors="replace")
        or f"{path}: nothing could be written (is the disk full?)"
        for path in sorted(folder.glob(f"**/logs/*{FAILED}"))
    ]
    if causes:
        return TargetRow(unit.name, unit.folder, "failed", "; ".join(dict.fromkeys(causes)))
    return TargetRow(
        unit.name, unit.folder, "unfinished", "not all of its jobs have run for the present plan"
    )


def _post_notice(folder: Path, row: TargetRow) -> None:
    """Warn whoever opens the folder, and not the index, that an earlier result lies in it."""
    if row.status != "done" and any((folder / name).exists() for name in ("best.fits", "report.html")):
        update_text(
            folder / NOTICE,
            "Do not use the files in this folder: some are missing, or are from other data, settings or "
            f"code.\nThis notice goes when a run completes them.\n\n{row.status}: {row.cause}\n",
        )
    elif (folder / NOTICE).exists():
        (folder / NOTICE).unlink()


def unlink_alias(link: Path) -> None:
    """Remove the link from `NAME` to one channel's folder, but no link of the user's."""
    if link.is_symlink() and str(link.readlink()).startswith(f"{link.name}-ch"):
        link.unlink()


def _link_alias(plan: Plan, unit: Unit, done: bool) -> None:
    """`NAME` leads to `NAME-ch<I>` when one channel was chosen and is done."""
    if unit.alias and unit.alias not in plan.units:
        link = plan.output / unit.alias
        with suppress(OSError):  # the name is taken, or the file system has no links
            unlink_alias(link)
            if done:
                link.symlink_to(unit.folder, target_is_directory=True)


def publish(plan: Plan) -> list[TargetRow]:
    """Bring the index, and each folder's notice, in line with the products."""
    rows = [_row(plan.output, unit) for unit in plan.units.values()]
    for row in rows:
        _post_notice(plan.output / row.folder, row)
        _link_alias(plan, plan.units[row.folder], row.status == "done")
    write_index(plan.output, rows)
    return rows


def announce(output: Path, rows: list[TargetRow], advice: Sequence[str] = ()) -> None:
    """Print where the results are, what is not done, and any `advice`."""
    done = [row for row in rows if row.status == "done"]
    print()
    for row in done:
        if row.summary and len(done) <= _MOST_LISTED:
            folder = output / row.folder
            remarks = [f"warning: {warning}" for warning in row.summary["warnings"]]
            remarks += [f"image:  {folder / 'best.fits'}", f"report: {folder / 'report.html'}"]
            print(f"{row.name}: {row.summary['headline']}", *remarks, sep="\n  ")
    for row in rows:
        if row.status != "done":
            print(f"{row.status.upper()} {row.name}: {row.cause}")
            if (output / row.folder / NOTICE).exists():
                print(f"  The files in {output / row.folder} are out of date.")
    print(
        *advice,
        f"{len(done)} of {len(rows)} target(s) done. Results are in {output}; open index.html there.",
        sep="\n",
        flush=True,
    )
