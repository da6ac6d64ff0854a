"""The options that name maps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from streamgmti.errors import InputError

if TYPE_CHECKING:
    from streamgmti.config import Config
    from streamgmti.formats.recordings.recording import Recording


@dataclass(frozen=True)
class MapOptions:
    """The command line's maps. Each that is given replaces the same key of `[map]`."""

    terrain: Sequence[Path] | None = None
    geoid: str | None = None
    roads: Path | None = None

    def over(self, config: "Config") -> "Config":
        """The settings with these maps, whose names count from the current folder."""
        from streamgmti.config import Map
        from streamgmti.support.settings import validate

        given = {key: value for key, value in vars(self).items() if value not in (None, [])}
        if not given:
            return config
        settings = validate(Map, config.map.model_dump() | given, "the options")
        return config.model_copy(update={"map": settings.within(Path.cwd())})

    def over_recording(self, recording: "Recording") -> "Recording":
        from streamgmti.pipeline.surroundings import MAPS_NEED_PLACE

        config = self.over(recording.config)
        if (config.map.terrain or config.map.roads) and not recording.placed:
            raise InputError(f"{recording.stream}: {MAPS_NEED_PLACE}")
        return replace(recording, config=config)
