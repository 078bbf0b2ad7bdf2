import pytest

from benchmarks.harness.results_page import publish_rows, publish_table
from benchmarks.harness.tables import Table

HEAD = "# Page\n\n<!-- speed -->\n| Measure | Result | Command |\n| --- | --- | --- |\n"


@pytest.fixture
def page(tmp_path):
    (tmp_path / "page.md").write_text(f"{HEAD}| old | 1 | `a` |\n| kept | 2 | `b` |\n\nText.\n")
    return tmp_path / "page.md"


def test_a_command_replaces_its_own_rows_in_place_and_a_new_one_goes_last(page):
    publish_rows("speed", "a", {"one": "3", "two": "4"}, page)
    publish_rows("speed", "c", {"new": "5"}, page)
    rows = "| one | 3 | `a` |\n| two | 4 | `a` |\n| kept | 2 | `b` |\n| new | 5 | `c` |\n"
    assert page.read_text() == f"{HEAD}{rows}\nText.\n"


def test_a_table_is_replaced_whole_and_needs_its_marker(page):
    publish_table("speed", Table("Title", ["x"], [["1"]]), page)
    assert page.read_text() == "# Page\n\n<!-- speed -->\n| x |\n| --- |\n| 1 |\n\nText.\n"
    with pytest.raises(ValueError, match="name='sped' must mark a table"):
        publish_table("sped", Table("Title", ["x"], []), page)
