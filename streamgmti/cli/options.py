"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

INPUT_ENDPOINT = "tcp://127.0.0.1:5555"
PUBLISH_ENDPOINT = "tcp://127.0.0.1:5556"

PAGE_PORT = "8600"
QUEUE_MB = 128

PageAddress = Annotated[
    str, typer.Option("--serve", metavar="[HOST:]PORT", help="Where to serve the page; port 0 is any.")
]
TruthFile = Annotated[
    Path | None, typer.Option("--truth", metavar="FILE", help="For a report, if it is not beside the recording.")
]
RecordingPath = Annotated[Path, typer.Argument(metavar="RECORDING", help="The file of pulses.")]
ConfigFile = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="The radar's settings, as TOML.")]
NeededConfigFile = Annotated[Path, typer.Option("--config", metavar="FILE", help="The radar's settings, as TOML.")]
NavigationFile = Annotated[
    Path | None, typer.Option("--navigation", metavar="FILE", help="The aircraft's fixes, as CSV or Applanix SBET.")
]
TerrainFiles = Annotated[
    list[Path] | None,
    typer.Option("--terrain", metavar="FILE", help="Heights as GeoTIFF, VRT, DTED or HGT, or a folder. Repeatable."),
]
Geoid = Annotated[
    str | None,
    typer.Option(
        "--geoid", metavar="VALUE", help="Added to the terrain to reach the ellipsoid: metres, or a grid file."
    ),
]
ROADS_HELP = "GeoJSON lines, or OpenStreetMap XML or PBF."
RoadsFile = Annotated[Path | None, typer.Option("--roads", metavar="FILE", help=ROADS_HELP)]
RecordsFile = Annotated[Path, typer.Argument(metavar="RECORDS.jsonl", help="What the processor wrote.")]
Outputs = Annotated[
    list[Path], typer.Option("--out", metavar="FILE", help="Its extension chooses the format. Repeatable.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a recording that exists.")]
NewRecording = Annotated[Path, typer.Option("--out", metavar="RECORDING", help="The SigMF recording to write.")]
Input = Annotated[str, typer.Option("--input", metavar="ENDPOINT", help="Where to take pulses.")]
Once = Annotated[bool, typer.Option("--once", help="Exit after one stream has ended.")]
QueueSize = Annotated[
    int, typer.Option("--queue-mb", min=1, max=1 << 20, metavar="MB", help="Pulses held before the sender must wait.")
]
SecretKey = Annotated[
    Path | None, typer.Option("--secret-key", metavar="FILE", help="Your .key_secret file, for encryption.")
]
Allowed = Annotated[
    list[Path] | None,
    typer.Option("--allow", metavar="PATH", help="A client's .key file, or a folder of them. Repeatable."),
]
ServerKey = Annotated[Path | None, typer.Option("--server-key", metavar="FILE", help="The processor's .key file.")]
