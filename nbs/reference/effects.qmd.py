"""---
title: Effects, models and checks
description: An effect with its interval, the fitted model, and the test of your own graph.
---"""

from nbdev.config import get_config

from gesmag._site.reference import reference

print(reference("effects", get_config().nbs_path))
