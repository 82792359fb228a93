import pytest

from freqguard.case import case_from_table, case_to_table, example_path, load_case


@pytest.fixture(scope="session")
def case():
    """An example with tables updated, as in `grid={"droop": 1}`. None removes a key or table."""

    def merged(old, new):
        if not isinstance(old, dict) or not isinstance(new, dict) or "model" in new:
            return new
        both = old | {key: merged(old.get(key), value) for key, value in new.items()}
        return {key: value for key, value in both.items() if value is not None}

    def build(example="four_bus", **changes):
        table = case_to_table(load_case(example_path(example)))
        return case_from_table(merged(table, changes), "my.toml")

    return build
