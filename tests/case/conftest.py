import tomllib

import pytest

from freqguard.case import case_from_table, example_path


@pytest.fixture
def edited():
    """An example with keys changed. `grid__droop=1` sets grid.droop; None removes a key."""

    def build(example="four_bus", **changes):
        table = tomllib.loads(example_path(example).read_text(encoding="utf-8"))
        for path, value in changes.items():
            *parents, key = path.split("__")
            holder = table
            for parent in parents:
                holder = (
                    holder[int(parent) - 1] if parent.isdigit() else holder.setdefault(parent, {})
                )
            if value is None:
                del holder[key]
            else:
                holder[key] = value
        return case_from_table(table, "my.toml")

    return build
