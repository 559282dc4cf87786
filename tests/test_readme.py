"""What the README tells a newcomer to run."""

import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parent.parent
README = (ROOT / "README.md").read_text("utf-8")


def test_the_first_example_ends_at_the_far_end_of_the_ellipse(capsys):
    code = re.search(r"```python\n(.*?)```", README, re.DOTALL)[1]
    exec(code, {})
    # The semi-major axis is 1 and the eccentricity 0.5, and 21π is ten and a half periods.
    assert capsys.readouterr().out == "-1.50000000\n"
    assert "# -1.50000000" in code


def test_the_orbit_example_comes_back_to_its_start():
    names = runpy.run_path(str(ROOT / "examples/orbit.py"))
    assert abs(names["sol"].y[:, -1] - names["start"]).max() < 1e-6
