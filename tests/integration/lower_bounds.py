"""The lowest versions that pyproject.toml allows. As a script, it prints them as pip's constraints.

It needs only the standard library, as it runs before anything is installed.
"""

import re
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[2] / "pyproject.toml"
CONTRIBUTORS_EXTRAS = ("dev", "integration")
REQUIREMENT = re.compile(r"(?P<name>[\w.-]+)(\[[\w,-]+\])?>=(?P<bound>[\d.]+)(,.*)?")


def lower_bounds():
    """Return the lower bound of each package that the base install or a user's extra asks for."""
    project = tomllib.loads(PYPROJECT.read_text())["project"]
    requirements = list(project["dependencies"])
    for extra, more in project["optional-dependencies"].items():
        if extra not in CONTRIBUTORS_EXTRAS:
            requirements += more

    bounds = {}
    for requirement in requirements:
        match = REQUIREMENT.fullmatch(requirement)
        if not match:
            raise ValueError(f"write {requirement} in pyproject.toml as NAME>=VERSION")
        bounds[match["name"]] = match["bound"]
    return bounds


if __name__ == "__main__":
    for name, bound in lower_bounds().items():
        print(f"{name}=={bound}")
