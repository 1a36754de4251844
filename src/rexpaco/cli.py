"""The `rexpaco` command."""

import argparse
import atexit
import gc
import io
import os
import sys
from pathlib import Path
from typing import Any

from rexpaco import __version__
from rexpaco.errors import InputError
from rexpaco.settings import Target, validated
from rexpaco.survey.config.reduce_flags import EXAMPLES, add_flags, flag_values


def _cores(text: str) -> str:
    if text != "all" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a positive whole number nor 'all'")
    return text


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rexpaco", description="Deconvolved images of disks and planets from ADI cubes."
    )
    parser.add_argument("--version", action="version", version=f"rexpaco {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    reduce = commands.add_parser(
        "reduce",
        help="reduce one cube",
        usage="%(prog)s CUBE -o DIR [options]",
        description=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    reduce.add_argument(
        "cube", metavar="CUBE", help="a cube, a quoted glob of frames, or a folder with --preset"
    )
    reduce.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="folder of the results"
    )
    add_flags(reduce)
    demo = commands.add_parser("demo", help="simulate a disk and a planet, and reduce them")
    demo.add_argument(
        "-o", "--output", type=Path, default=Path("results"), metavar="DIR", help="folder of the results"
    )
    for command in (reduce, demo):
        command.add_argument("--cores", type=_cores, metavar="N", help="cores to use; all by default")
    run = commands.add_parser("run", help="reduce the targets of a configuration")
    run.add_argument("config", type=Path, metavar="CONFIG")
    run.add_argument(
        "options",
        nargs=argparse.REMAINDER,
        help="Snakemake's options, such as --cores 4, -n or --profile slurm",
    )
    commands.add_parser("check", help="read every target and list its problems").add_argument(
        "config", type=Path, metavar="CONFIG"
    )
    commands.add_parser("init", help="write a configuration to edit").add_argument(
        "folder", type=Path, metavar="DIR"
    )
    return parser


def _reduce_one(values: dict[str, Any], arguments: argparse.Namespace) -> int:
    from rexpaco.survey.config.config_file import Request
    from rexpaco.survey.config.scaffold import free_name, is_taken, record_target
    from rexpaco.survey.plan.names import default_name
    from rexpaco.survey.plan.planning import make_plan, plan_target
    from rexpaco.survey.run.launcher import launch
    from rexpaco.survey.run.session import lock

    target, output = validated(Target, values, "the options"), arguments.output
    given = (target.name or "").strip()
    # Checked before anything is written, so that a mistake leaves an earlier run as it was.
    units = plan_target(Request("the options", given, target))
    if units[0].problem:
        raise InputError(units[0].problem)
    cube, usual = next(iter(units[0].files), None), default_name(target) or "target"
    name = given or free_name(output, usual, values, cube)
    if not given and name != usual:
        print(f"{output / usual} holds another cube's results, so this target is named {name}.", flush=True)
        units = plan_target(Request("the options", name, target))
    elif given and is_taken(output, name, values, cube):
        if arguments.command == "demo":
            raise InputError(f"{output}: holds a target of yours named {name}; choose another folder")
        print(f"{name} was made from another cube. As you gave that name, it is replaced.", flush=True)
    with lock(output):
        plan = make_plan(record_target(output, {"name": name} | values | {"name": name}))
    options = ["--cores", arguments.cores] if arguments.cores else []
    return launch(plan, options, [unit.folder for unit in units], arguments.own_process)


def _dispatch(arguments: argparse.Namespace) -> int:
    # Imports wait until here, so that --help is instant.
    from rexpaco.survey.config.config_file import read_yaml
    from rexpaco.survey.config.scaffold import init
    from rexpaco.survey.installation import workflow_root
    from rexpaco.survey.plan.planning import make_plan
    from rexpaco.survey.run.launcher import launch

    match arguments.command:
        case "reduce":
            return _reduce_one(flag_values(arguments), arguments)
        case "demo":
            return _reduce_one(read_yaml(workflow_root() / "config/config.yaml")["targets"][0], arguments)
        case "run":
            return launch(make_plan(arguments.config), arguments.options, may_fork=arguments.own_process)
        case "check":
            from rexpaco.survey.plan.check import check

            return check(arguments.config)
        case _:
            config, table = init(arguments.folder)
            print(
                f"Wrote {config} and {table}. List your targets in the table, then:\n  rexpaco "
                f"check {config}\n  rexpaco run {config}"
            )
            return 0


def _tune_process() -> None:
    """Most of the command's own time goes to imports, whose objects are never garbage."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in every job; or each fork would start idle threads


def main(argv: list[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a batch node's locale may lack β and μ
    arguments = _parser().parse_args(argv)
    arguments.own_process = argv is None  # and not that of a program which calls this function
    if arguments.own_process:
        _tune_process()
    try:
        return _dispatch(arguments)
    except InputError as error:
        print(f"rexpaco: error: {error}", file=sys.stderr)
    except OSError as error:
        print(
            f"rexpaco: error: {error.filename}: {error.strerror}"
            if error.filename
            else f"rexpaco: error: {error}",
            file=sys.stderr,
        )
    except KeyboardInterrupt:
        print("rexpaco: interrupted; the same command resumes", file=sys.stderr)
        return 130
    return 1
