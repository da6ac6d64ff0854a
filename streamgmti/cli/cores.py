"""How many workers a command uses when the settings do not say."""

from streamgmti.config import Config, with_workers
from streamgmti.support.workers import usable_cores

# Python's lock is held for a part of each segment's work, so more workers than this would only wait for it.
_MOST_WORKERS = 8


def on_all_cores(config: Config, live: bool = False) -> Config:
    """The settings with a worker for each core, unless they give a number.

    A `live` service has two workers even on one core, so that no segment waits for a fit.
    """
    if "workers" in config.processing.model_fields_set:
        return config
    return with_workers(config, min(max(usable_cores(), 2 if live else 1), _MOST_WORKERS))
