"""What DataLad and git-annex do to files."""

import re
from pathlib import Path

# git-annex's own limit for a pointer file.
_MOST_POINTER_BYTES = 32 * 2**10
# An unlocked file's pointer; or a link, as git checks it out where there are no symbolic links.
_POINTER = re.compile(rb"((\.\./)*\.git)?/annex/objects/")


def is_unfetched(path: Path) -> bool:
    """Whether a dangling link or a pointer file stands in place of the file's content."""
    try:
        if path.is_symlink() and not path.exists():
            return True
        small = path.is_file() and path.stat().st_size <= _MOST_POINTER_BYTES
        return small and _POINTER.match(path.read_bytes()) is not None
    except OSError:
        return False


def keep_out_of_git(folder: Path) -> None:
    """Have `datalad run` and `datalad save` pass over all that is in the folder."""
    rules = folder / ".gitignore"
    if rules.is_symlink():
        rules.unlink(missing_ok=True)
    if not rules.exists() or not rules.stat().st_size:
        rules.write_text("*\n")
