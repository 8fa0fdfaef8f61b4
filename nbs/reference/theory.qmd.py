"""---
title: Theory and examples
description: The definitions of the chapters as functions, and the paper's graphs.
---"""

from nbdev.config import get_config

from gesmag._site.reference import reference

print(reference("theory", get_config().nbs_path))
