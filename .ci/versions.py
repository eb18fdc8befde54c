"""The versions that CI tests on.

`python .ci/versions.py compare`: fail unless the tests run on the versions that a new user gets.
`python .ci/versions.py lowest`: print a pin at each lower bound in pyproject.toml.
"""

import json
import re
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def fresh_install(target: str) -> dict[str, str]:
    """The version of each package that pip would put into an empty environment."""
    pip_install = [sys.executable, "-m", "pip", "install", "--quiet"]
    dry_run = ["--dry-run", "--ignore-installed", "--report", "-"]
    report = json.loads(subprocess.check_output([*pip_install, *dry_run, target], cwd=ROOT))
    return {
        package["metadata"]["name"]: package["metadata"]["version"] for package in report["install"]
    }


def compare() -> None:
    users = fresh_install(".")
    testers = {
        "this environment": {name: metadata.version(name) for name in users},
        "a fresh install of the test extra": fresh_install(".[test]"),
    }
    differences = [
        f"{name}: a user gets {version}, but {where} has {versions.get(name)}"
        for where, versions in testers.items()
        for name, version in users.items()
        if versions.get(name) != version
    ]
    if differences:
        sys.exit("\n".join(differences))
    print(
        "The tests run on a user's versions:",
        ", ".join(f"{name} {version}" for name, version in users.items()),
    )


def lowest() -> None:
    """The runtime dependencies, and the extra that reads workbooks.

    What they need in turn is left at its newest.
    """
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"] + project["optional-dependencies"]["xlsx"]:
        bound = re.fullmatch(r"(?P<name>[\w.-]+)>=(?P<version>[\d.]+)(,.*)?", requirement)
        if bound is None:
            sys.exit(f"{requirement}: give a lower bound, as in name>=1.2")
        print(f"{bound['name']}=={bound['version']}")


if __name__ == "__main__":
    {"compare": compare, "lowest": lowest}[sys.argv[1]]()
