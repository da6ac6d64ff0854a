"""A Stone Soup detection reader. It needs the `stonesoup` extra."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.reader import DetectionReader
from stonesoup.types.detection import Detection

from streamgmti.formats.outputs.jsonl import read_records
from streamgmti.model.paths import carried_covariance, transition
from streamgmti.records import STATE, Record, Segment, Status, Target, from_dict, instant
from streamgmti.stream.subscriber import Subscriber

__all__ = ["TargetReader"]
# Stone Soup's state is (along, its velocity, cross, its velocity). These are the places there of our `STATE`.
_MAPPING = (0, 2, 1, 3)


class TargetReader(DetectionReader):
    """One frame for each segment of one stream, empty or not, from an endpoint or a `.jsonl` file.

    It measures the state (along, its velocity, cross, its velocity). A target is stated when it crossed the
    beam, so it is carried forward to its frame's time, and time never runs backward.
    """

    source: str = Property(doc="A tcp:// or ipc:// endpoint, or the path of a .jsonl file.")
    acceleration_mps2: float = Property(
        default=0.3, doc="How much a vehicle may accelerate while it is carried forward."
    )
    naive_times: bool = Property(
        default=False, doc="Give times in UTC without a time zone, as Stone Soup's own readers do, to merge with them."
    )

    @BufferedGenerator.generator_method
    def detections_gen(self) -> Iterator[tuple[datetime, set[Detection]]]:
        waiting: list[Target] = []
        for record in self._records():
            ended = isinstance(record, Status) and record.final
            if isinstance(record, Target):
                waiting.append(record)
            elif isinstance(record, Segment) or ended:
                time = instant(record.utc, record.time_s).replace(tzinfo=None if self.naive_times else UTC)
                yield time, {self._detection(target, record.time_s - target.time_s, time) for target in waiting}
                waiting = []
            if ended:
                return

    def _records(self) -> Iterator[Record]:
        if "://" in str(self.source):
            with Subscriber(self.source) as subscriber:
                yield from subscriber
        else:
            yield from filter(None, map(from_dict, read_records(Path(self.source))))

    def _detection(self, target: Target, elapsed_s: float, time: datetime) -> Detection:
        covariance = carried_covariance(target.covariance, elapsed_s, self.acceleration_mps2)
        model = LinearGaussian(ndim_state=len(STATE), mapping=_MAPPING, noise_covar=covariance)
        state = transition(elapsed_s) @ [getattr(target, key) for key in STATE]
        return Detection(state, timestamp=time, measurement_model=model, metadata=target.to_dict())
