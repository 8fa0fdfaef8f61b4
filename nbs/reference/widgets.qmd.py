"""---
title: Widgets
description: The explorers that open in a notebook.
---"""

from nbdev.config import get_config

from gesmag._site.reference import reference

print(reference("widgets", get_config().nbs_path))
