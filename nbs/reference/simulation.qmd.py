"""---
title: Simulating and comparing
description: Data with a known truth, and the distance of a graph from it.
---"""

from nbdev.config import get_config

from gesmag._site.reference import reference

print(reference("simulation", get_config().nbs_path))
