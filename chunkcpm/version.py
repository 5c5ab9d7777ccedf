"""The release's number, and a name for this very code."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.3.0"


@cache
def code_version() -> str:
    """Return the release's number with a digest of its source, since checkouts between releases share one."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    names = (path.relative_to(package).as_posix() for path in package.rglob("*.py"))
    # Editors leave hidden copies, which nothing imports.
    for name in sorted(name for name in names if "/." not in f"/{name}"):
        digest.update(name.encode() + b"\0" + (package / name).read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return f"{__version__}+{digest.hexdigest()[:12]}"
