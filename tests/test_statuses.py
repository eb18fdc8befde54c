from pathlib import Path

import pytest

from jaxsurv import Status


@pytest.mark.parametrize("status", Status, ids=lambda status: status.name)
def test_every_status_is_documented_and_has_advice(status):
    assert f"| `{status.reason}` |" in (Path(__file__).parents[1] / "docs" / "limits.md").read_text(
        "utf-8"
    )
    assert status.advice.endswith(".")
