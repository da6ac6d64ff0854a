"""What the server of `tests.forking` imports, and so what each forked command starts with."""

import streamgmti.cli  # noqa: F401
from streamgmti.pipeline.warmup import warm_up
from tests import scenes

warm_up(scenes.traffic().config)
