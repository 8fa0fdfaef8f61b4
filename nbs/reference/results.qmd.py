"""---
title: The result
description: What a fit gives back, and what to ask of it.
---"""

from nbdev.config import get_config

from gesmag._site.reference import reference

print(reference("results", get_config().nbs_path))
