"""Print each dependency pinned to the lowest version that pyproject.toml allows."""

import re
import sys
import tomllib
from pathlib import Path

with (Path(__file__).parents[1] / "pyproject.toml").open("rb") as file:
    requirements = tomllib.load(file)["project"]["dependencies"]

for requirement in requirements:
    pin, count = re.subn(r"^([\w.-]+)>=", r"\1==", requirement)
    if not count:
        sys.exit(f"pyproject.toml: {requirement!r} must start with name>=version")
    print(pin)
