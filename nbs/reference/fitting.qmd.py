"""---
title: Fitting a table
description: From data and knowledge to a result, with every option.
---"""

from nbdev.config import get_config

from gesmag._site.reference import reference

print(reference("fitting", get_config().nbs_path))
