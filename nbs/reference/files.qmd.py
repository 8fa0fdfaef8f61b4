"""---
title: Graphs to and from other tools
description: Files, matrices and the objects of other libraries.
---"""

from nbdev.config import get_config

from gesmag._site.reference import reference

print(reference("files", get_config().nbs_path))
