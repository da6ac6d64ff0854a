"""What the server of `tests.forking` imports, and so what each forked command starts with."""

import streamgmti.batch.cluster
import streamgmti.cli
import streamgmti.formats.maps.rasters
import streamgmti.view.report  # noqa: F401
from streamgmti.pipeline.warmup import warm_up
from tests import scenes

# The warm-up opens no map. That one is named makes it load the kernels for roads.
warm_up(scenes.settings(scenes.traffic(), map={"roads": "roads.geojson"}))
