"""Which folder a Snakemake profile's name stands for."""

import os
import re
from pathlib import Path

from platformdirs import PlatformDirs

from rexpaco.survey.installation import workflow_root

_SETTINGS = re.compile(r"(profile|config)(\.v\d+\+)?\.yaml")


def _is_profile(folder: Path) -> bool:
    try:
        return any(_SETTINGS.fullmatch(path.name) for path in folder.iterdir())
    except OSError:
        return False


def find_profile(name: str) -> str:
    """The profile in the working folder, the user's, the site's or ours: the first that there is.

    That is Snakemake's order, but its search ends at anything of that name in the working folder, such
    as a folder of logs. A path, and a name that is found nowhere, are left to Snakemake.
    """
    if os.sep in name:
        return name
    folders = PlatformDirs("snakemake", "snakemake")
    homes = (Path.cwd(), folders.user_config_dir, folders.site_config_dir)
    if theirs := next((Path(home, name) for home in homes if _is_profile(Path(home, name))), None):
        return str(theirs)
    files = (Path(home, name) for home in homes[1:] if Path(home, name).is_file())
    ours = workflow_root() / "workflow/profiles" / name
    return str(next(files, ours)) if _is_profile(ours) else name
