"""The latest status, served in Prometheus's text format."""

from collections.abc import Mapping
from typing import Any

from streamgmti.stream.web import Handler, WebServer


class Metrics:
    """A sink that serves the latest status at /metrics."""

    def __init__(self, address: str) -> None:
        self._text = ""
        self._server = WebServer(address, {"/metrics": self._serve})
        self.endpoint = self._server.url + "metrics"

    def write(self, record: Mapping[str, Any]) -> None:
        if record["type"] != "status":
            return
        gauges = {key: record[key] for key in ("load", "latency_s", "queue_bytes") if key in record}
        gauges |= {**record["calibration"], "warnings": len(record["warnings"])}
        series = [(f"streamgmti_{name}_total", "counter", value) for name, value in record["counters"].items()]
        series += [(f"streamgmti_{name}", "gauge", value) for name, value in gauges.items()]
        self._text = "".join(f"# TYPE {name} {kind}\n{name} {value}\n" for name, kind, value in series)

    def close(self) -> None:
        self._server.close()

    def _serve(self, handler: Handler) -> None:
        handler.answer("text/plain; version=0.0.4", self._text.encode())
