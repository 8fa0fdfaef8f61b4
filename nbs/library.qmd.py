"""---
title: The library
description: The source of everything beyond the paper. Each subject builds only on those above it.
search: false
---"""

from nbdev.config import get_config

from gesmag._site.contents import library_page

print(library_page(get_config().nbs_path))
