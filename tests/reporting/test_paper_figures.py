import re
import runpy

import numpy as np
import pytest
from PIL import Image

pytestmark = pytest.mark.slow

# The paper's figure, then the exact ones on the published and the full-order model, from an
# independent simulation.
KNOWN = {
    "deadband 1 -> 2, Hz": ("0.30", "0.3410", "0.3312"),
    "deadband 1 -> 3, Hz": ("0.42", "0.4351", "0.4238"),
    "earliest 2 -> 1, s": ("about 2", "1.904", "1.767"),
    "earliest 3 -> 1, s": ("about 2", "1.873", "1.837"),
    "latest 5 -> 1, s": ("15.2", "15.738", "23.276"),
    "latest 5 -> 3, s": ("30.21", "39.638", "no end"),
    "5 -> 1 at 22 s is safe": ("no", "no", "yes"),
}


def test_every_results_figure_and_number(root, rendered, tmp_path, capsys):
    folders = ["--published", rendered("four_bus_paper"), "--full", rendered("four_bus")]
    script = runpy.run_path(str(root / "examples/paper_figures.py"))
    script["main"](list(map(str, [tmp_path, "--quick", *folders])))

    pictures = sorted(tmp_path.iterdir())
    assert [int(path.name.split("_")[1]) for path in pictures] == list(range(6, 21))
    for path in pictures:
        with Image.open(path) as picture:
            coloured = np.ptp(np.asarray(picture.convert("RGB")), axis=2) > 40
        assert coloured.mean() > 0.003, path.name

    lines = (re.split(r"\s{2,}", line) for line in capsys.readouterr().out.splitlines())
    rows = {name: cells for name, *cells in lines}
    for name, known in KNOWN.items():
        assert tuple(rows[name][::2]) == known
    for name in list(KNOWN)[:5]:
        ours, exact = np.array(rows[name][1:], float).reshape(2, 2).T
        assert ((ours >= exact) if name.startswith("earliest") else (ours <= exact)).all()
    assert rows["A_rd"] == ["-0.0723", "-0.078598"]
    for start in ("one", "several"):
        shares = [float(share.strip(" %")) for share in rows[start][1].split(",")]
        assert shares[0] < shares[-1] and shares[-1] > 50
