"""---
title: Graphs and what they imply
description: The graph type, separation, causes and adjustment sets.
---"""

from nbdev.config import get_config

from gesmag._site.reference import reference

print(reference("graphs", get_config().nbs_path))
