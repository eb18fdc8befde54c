"""What only a fresh interpreter can show."""

import subprocess
import sys
from pathlib import Path

SCRIPT = """
import os, runpy, sys
import jaxsurv
assert "jax" not in sys.modules
import jax
settings, environment = dict(jax.config.values), dict(os.environ)
for name in jaxsurv.__all__:
    getattr(jaxsurv, name)
assert {key: jax.config.values[key] for key in settings} == settings
assert dict(os.environ) == environment
sys.argv = ["jaxsurv", "fit", "gastric", "--family", "weibul"]
runpy.run_module("jaxsurv", run_name="__main__")
"""


def test_importing_changes_no_setting_and_bad_input_exits_with_2():
    ran = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert ran.stderr == "error: model: unknown family 'weibul'; did you mean 'weibull'?\n"
    assert ran.returncode == 2
