"""What the server of `tests.forking` imports, and so what each forked command starts with."""

import streamgmti.batch.cluster
import streamgmti.cli
import streamgmti.formats.maps.rasters
import streamgmti.view.report  # noqa: F401
from streamgmti.pipeline.warmup import warm_up
from tests import scenes

# With a road map in the settings, the warm-up loads the kernels for roads too. It does not open the file.
warm_up(scenes.settings(scenes.traffic(), map={"roads": "roads.geojson"}))
