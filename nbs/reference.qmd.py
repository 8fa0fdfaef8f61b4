"""---
title: Reference
description: Every public name and method of the package, each with a link to its entry.
search: false
---"""

from nbdev.config import get_config

from gesmag._site.reference import contents

print(contents(get_config().nbs_path))
