"""Scans from any supported file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...core.boxes import Array
from ...core.errors import require
from ...core.files import atomic
from .bags import BAG_SUFFIXES, filter_bag, is_bag, read_bag
from .point_files import READERS, Writer
from .point_records import ScanOptions, to_cloud

_FORMATS = ", ".join([*READERS, *BAG_SUFFIXES])


@dataclass(frozen=True)
class Scan:
    """A `cloud [N, 4]` in file order, and a `note` on anything that the reader had to assume."""

    name: str
    cloud: Array
    note: str


def _read_file(path: Path, options: ScanOptions) -> tuple[Scan, Writer]:
    require(path.exists(), f"{path} does not exist.")
    require(path.suffix.lower() in READERS, f"{path} is not a kind of scan that can be read. Use {_FORMATS}.")
    records, write = READERS[path.suffix.lower()](path, options)
    return Scan(path.stem, *to_cloud(records, options, path)), write


def read_cloud(path: str | Path, options: ScanOptions | None = None) -> Array:
    """The float32 cloud `[N, 4]` of a .bin, .npy, PCD or PLY file, with intensity from 0 to 1."""
    return _read_file(Path(path), options or ScanOptions())[0].cloud


def read_scans(path: Path, options: ScanOptions) -> Iterator[Scan]:
    """The one scan of a file, or each scan of a bag."""
    if is_bag(path):
        for name, records in read_bag(path, options.topic):
            yield Scan(name, *to_cloud(records, options, path))
    else:
        yield _read_file(path, options)[0]


def filter_scans(path: Path, target: Path, options: ScanOptions, keep: Callable[[Scan], Array]) -> None:
    """Copy a file or bag with only the points that `keep` marks, in the same format, fields and order."""
    if is_bag(path):
        filter_bag(
            path, target, options.topic, lambda name, records: keep(Scan(name, *to_cloud(records, options, path)))
        )
    else:
        scan, write = _read_file(path, options)
        mask = keep(scan)
        with atomic(target) as partial:
            write(partial, mask)


def is_scan_file(path: Path) -> bool:
    return path.suffix.lower() in READERS and not path.name.startswith(".") and path.is_file()


def expand_folders(paths: Sequence[Path]) -> list[Path]:
    """`paths`, with each plain folder replaced by the scans and bags directly in it."""
    found = []
    for path in paths:
        if path.is_dir() and not is_bag(path):
            inside = sorted(entry for entry in path.iterdir() if is_scan_file(entry) or is_bag(entry))
            require(inside, f"{path} holds no scans ({_FORMATS}).")
            found += inside
        else:
            found.append(path)
    return list(dict.fromkeys(found))
