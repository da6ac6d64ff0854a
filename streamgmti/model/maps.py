"""The maps that a flight is processed with."""

from dataclasses import dataclass
from pathlib import Path

from streamgmti.model.roads import Roads
from streamgmti.model.terrain import Heights


@dataclass(frozen=True)
class Maps:
    """The terrain's `heights` and the `roads`, where they are given, and all the `files` that they are read from."""

    heights: Heights | None = None
    roads: Roads | None = None
    files: tuple[Path, ...] = ()

    def __bool__(self) -> bool:
        return self.heights is not None or self.roads is not None


NO_MAPS = Maps()
