"""A hash of the compiled kernels' source. The build loads this file too."""

from hashlib import blake2b
from pathlib import Path


def source_files(folder: Path) -> list[Path]:
    files = (path for path in folder.iterdir() if path.suffix in (".pyx", ".pxi", ".h"))
    return sorted(files, key=lambda path: path.name)


def source_stamp(folder: Path) -> int | None:
    """Return a hash of the source, or None if it was not installed."""
    contents = (
        [path.read_bytes() for path in source_files(folder)] if folder.is_dir() else []
    )
    return (
        int.from_bytes(blake2b(b"".join(contents), digest_size=7).digest())
        if contents
        else None
    )
