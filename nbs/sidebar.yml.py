"""---
---"""

# nbdev runs a script that opens with front matter, even empty, and keeps what it prints.
import yaml
from nbdev.config import get_config

from gesmag._site.contents import sidebars

print(yaml.safe_dump({"website": {"sidebar": sidebars(get_config().nbs_path)}}, sort_keys=False))
