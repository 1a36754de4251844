"""The options of `rexpaco run`, read by Snakemake's own parser, with our defaults."""

import io
import os
import re
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

from rexpaco._numerics.parallel import available_cores
from rexpaco._numerics.size_limits import machine_memory_mb
from rexpaco._numerics.versions import is_known
from rexpaco.errors import InputError
from rexpaco.survey.installation import workflow_root
from rexpaco.survey.run.profiles import find_profile

_USERS_PATHS = ("report", "report_stylesheet", "archive")
_PROFILE_FLAG = re.compile(r"--prof(i|il|ile)?")  # argparse takes a flag's beginning for the flag


def _with_profiles(options: list[str]) -> list[str]:
    """The options with each profile as a path. Our defaults come first, so that the user's override them."""
    end = options.index("--") if "--" in options else len(options)
    words, names = [], []
    for before, word, after in zip(["", *options], options[:end], [*options[1:end], None], strict=False):
        flag, equals, value = word.partition("=")
        if _PROFILE_FLAG.fullmatch(before):
            continue
        if _PROFILE_FLAG.fullmatch(flag) and (name := value if equals else after):
            names.append(name)
        else:
            words.append(word)
    theirs = [name for name in names or [os.getenv("SNAKEMAKE_PROFILE", "")] if name not in ("", "none")]
    profiles = [workflow_root() / "profiles/default", *map(find_profile, theirs)]
    return [*(f"--profile={profile}" for profile in profiles), *words, *options[end:]]


def _parse(words: list[str]) -> tuple[ArgumentParser, Namespace]:
    try:  # the two halves of Snakemake's own command, which is slow to import
        from snakemake.cli import args_to_api, parse_args  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"this version of Snakemake cannot be started ({error}); install the one in envs/requirements.txt"
        ) from None
    said = io.StringIO()
    # Snakemake would take any folder called `default` for the workflow's profile.
    ours = ["--snakefile", str(workflow_root() / "Snakefile"), "--workflow-profile", "none"]
    ours += ["--rerun-triggers", "mtime"]  # the records decide, whatever a profile says
    try:
        with redirect_stderr(said):
            return parse_args([*ours, "--nolock", *words])
    except SystemExit as stop:
        if not stop.code:  # --help
            raise
        problem: Any = said.getvalue().strip().rpartition("error: ")[2]
    except Exception as error:
        problem = error
    raise InputError(f"Snakemake's options: {problem}")


def are_plain(options: list[str]) -> bool:
    """Whether they ask for a whole local run. Telling that needs no Snakemake, which is slow to import."""
    cores = re.fullmatch(r"((--cores[ =]|-c ?)([1-9][0-9]*|all))?", " ".join(options))
    return bool(cores) and not any(name.startswith("SNAKEMAKE_") for name in os.environ)


def is_local(arguments: Namespace) -> bool:
    """Whether the jobs run on this machine."""
    return arguments.executor in (None, "local", "dryrun", "touch")


def asks_for_everything(arguments: Namespace) -> bool:
    """Whether the run is meant to complete its targets."""
    parts = (set(arguments.targets) - {"all"}, arguments.until, arguments.omit_from, arguments.allowed_rules)
    return not any(parts) and not arguments.batch


def _took_our_defaults(parser: ArgumentParser, arguments: Namespace) -> bool:
    """Fill in what the user left open, if the parsed values, which Snakemake does not document, allow it."""
    defaults = ["--quiet", "rules", "host", "--resources", f"mem_mb={machine_memory_mb()}"]
    ours, _ = ArgumentParser.parse_known_args(parser, defaults)  # without reading the profiles again
    try:
        if arguments.quiet is None and not arguments.verbose and not arguments.dryrun:
            arguments.quiet = ours.quiet
        if is_local(arguments):
            if "mem_mb" not in arguments.resources:
                arguments.resources["mem_mb"] = ours.resources["mem_mb"]
            if vars(arguments.max_jobs_per_timespan) == vars(ours.max_jobs_per_timespan):
                # The usual limit is meant for clusters. Its timer would hold the command for a last second.
                arguments.max_jobs_per_timespan = None
    except (AttributeError, LookupError, TypeError):
        return False
    return True


def read_options(options: list[str]) -> tuple[ArgumentParser, Namespace]:
    """Call it in the user's folder, to which profiles and paths are relative."""
    words = _with_profiles(options)
    parser, arguments = _parse(words)
    if arguments.config or arguments.configfile or arguments.directory:
        raise InputError(
            "put settings and the output folder in the configuration file, not in Snakemake's options"
        )
    if not (is_known("snakemake") and _took_our_defaults(parser, arguments)):
        # As a flag the bound would replace the user's resources, so it is given only if there are none.
        bounded = is_local(arguments) and not arguments.resources
        parser, arguments = _parse(["--resources", f"mem_mb={machine_memory_mb()}"] * bounded + words)
    for name in _USERS_PATHS:
        if path := getattr(arguments, name, None):
            setattr(arguments, name, Path(path).absolute())
    if is_local(arguments) and arguments.cores is None and arguments.jobs is None:
        arguments.cores = available_cores()
    return parser, arguments
