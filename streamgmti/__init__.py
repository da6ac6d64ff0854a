"""Real-time ground moving target indication. `__all__` is the public API; all else is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamgmti.config import Config, load_config
    from streamgmti.errors import InputError
    from streamgmti.imaging.detect import ImageDetection, ImageFindings, detect_image
    from streamgmti.model.navigation import Fix
    from streamgmti.processor import Processor
    from streamgmti.records import Detection, Record, Segment, Status, Target
    from streamgmti.stream.subscriber import Subscriber

__all__ = [
    "Config",
    "Detection",
    "Fix",
    "ImageDetection",
    "ImageFindings",
    "InputError",
    "Processor",
    "Record",
    "Segment",
    "Status",
    "Subscriber",
    "Target",
    "detect_image",
    "load_config",
]

_HOMES = {
    "Config": "config",
    "load_config": "config",
    "InputError": "errors",
    "Fix": "model.navigation",
    "Processor": "processor",
    "Subscriber": "stream.subscriber",
    **dict.fromkeys(("ImageDetection", "ImageFindings", "detect_image"), "imaging.detect"),
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `streamgmti --help` does not wait for numba.
    if name not in __all__:
        raise AttributeError(f"module 'streamgmti' has no attribute {name!r}")
    return getattr(import_module(f"streamgmti.{_HOMES.get(name, 'records')}"), name)
