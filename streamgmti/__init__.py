"""Real-time ground moving target indication. The names in `__all__` are the public API; all else is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamgmti.config import Config, load_config
    from streamgmti.errors import InputError
    from streamgmti.processor import Processor
    from streamgmti.records import Detection, Record, Segment, Status, Target

__all__ = [
    "Config",
    "Detection",
    "InputError",
    "Processor",
    "Record",
    "Segment",
    "Status",
    "Target",
    "load_config",
]

_HOMES = {"Config": "config", "load_config": "config", "InputError": "errors", "Processor": "processor"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `streamgmti --help` does not wait for numba.
    if name not in __all__:
        raise AttributeError(f"module 'streamgmti' has no attribute {name!r}")
    return getattr(import_module(f"streamgmti.{_HOMES.get(name, 'records')}"), name)
