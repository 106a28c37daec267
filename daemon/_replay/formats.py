"""Telling one kind of log from another by its content."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

from ..._common.errors import WaypostError
from ..._common.files import cause
from ...drivers._readings import Odometry, Scan
from .carmen import CarmenLog
from .log import Log, Overrides, fan

_MCAP = b"\x89MCAP"
_BAGS = {_MCAP: ".mcap", b"#ROSBAG": ".bag", b"SQLite format": ".db3"}


class _RecordedLog(Log):
    """One of Waypost's own recordings."""

    def __iter__(self) -> Iterator[Odometry | Scan]:
        from .._features.recording.reader import read

        given = self.overrides
        for reading in read(self.path, warn=self.warn, kinds=("odometry", "scan")):
            if isinstance(reading, Odometry):
                yield reading
            elif isinstance(reading, Scan):
                span, count = given.field_of_view, len(reading.angles)
                yield dataclasses.replace(
                    reading,
                    angles=fan(count, span) if span and count else reading.angles,
                    max_range=given.max_range or reading.max_range,
                    mount=given.mount or reading.mount,
                )


def open_log(path: Path, overrides: Overrides) -> Log:
    if path.name == "metadata.yaml" and path.exists():
        path = path.parent
    if path.is_dir() and not (path / "metadata.yaml").exists():
        # A recorder that is killed leaves its file, but no metadata.
        files = [file for file in path.iterdir() if file.suffix in _BAGS.values()]
        if len(files) != 1:
            raise WaypostError(f"{path} is a folder with no metadata.yaml: name a log in it.")
        path = files[0]
    head = b"" if path.is_dir() or path.is_fifo() else _head(path)
    if head.startswith(_MCAP):
        from .._features.recording.reader import is_recording

        if is_recording(path):
            return _RecordedLog(path, overrides)
    suffix = next((suffix for mark, suffix in _BAGS.items() if head.startswith(mark)), "")
    if suffix or path.is_dir():
        from .bag import Bag

        return Bag(path, overrides, suffix)
    return CarmenLog(path, overrides)


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(16)
    except OSError as error:
        raise WaypostError(f"Cannot read {path}: {cause(error)}.") from error
