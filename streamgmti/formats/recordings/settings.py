"""The settings that travel with a stream's pulses, in our recordings and in the headers that we send."""

from typing import Any

from streamgmti.config import Config

# The other keys of `[navigation]` say how a file of fixes is read, which is over by then.
_NAVIGATION_KEYS = {"time_offset_s", "lever_arm_m"}


def carried_tables(config: Config) -> dict[str, dict[str, Any]]:
    """`radar`, `platform` and `navigation` as plain values.

    A key of `[radar]` that is None is left out, since a released reader refuses a key that it does not know.
    """
    return {
        "radar": config.radar.model_dump(mode="json", exclude_none=True),
        "platform": config.platform.model_dump(mode="json"),
        "navigation": config.navigation.model_dump(mode="json", include=_NAVIGATION_KEYS),
    }
