import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmt_scheduler.cli.arguments import parse_assignments
from mmt_scheduler.runtime import toml_file
from mmt_scheduler.runtime.toml_file import TomlFile

DOTS = "a." * 100_000 + "a"
LONG_LIST = "[" + "1," * 200_000 + "]"
TOO_MUCH = {
    "dotted key": (f"{DOTS} = 1", "nested at most 16 deep"),
    "quoted parts": ("'a' . \"b\" . " * 50_000 + "c = 1", "nested at most 16 deep"),
    "header": (f"[[{DOTS}]]", "nested at most 16 deep"),
    "key in an inline table": (f"x = {{ {DOTS} = 1 }}", "nested at most 16 deep"),
    "after awkward text": (f'x = ["""a"""", \'\\\', "\\\\", "#", {{ {DOTS} = 1 }}]', "nested at most 16 deep"),
    "brackets": ("x = " + "[" * 100_000, "nested at most 16 deep"),
    "list": (f"x = {LONG_LIST}", "at most 100,000 entries"),
    "list of lists": ("x = [" + "[1]," * 100_001 + "]", "at most 100,000 entries"),
}


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "pool.toml").write_text(text)
        return TomlFile(tmp_path / "pool.toml").content

    return load


@pytest.fixture
def no_parser(monkeypatch):
    monkeypatch.setattr(tomllib, "loads", lambda text: pytest.fail("it reached the parser"))


@pytest.mark.parametrize("case", TOO_MUCH)
def test_too_much_is_refused_with_its_line_and_never_parsed(load, no_parser, case):
    text, rule = TOO_MUCH[case]
    with pytest.raises(ValueError, match=f"pool.toml, line 4: .*{rule}"):
        load(f'note = """\n[[["""\n\n{text}')


@pytest.mark.parametrize("line", ["k{} = 1", "k{} = [1, 2]", "k{}.a.b = 1", "[t{}]", "# {}"])
def test_the_whole_file_has_limits_too(load, no_parser, monkeypatch, line):
    monkeypatch.setattr(toml_file, "MAX_LINES" if "#" in line else "MAX_VALUES", 50)
    with pytest.raises(ValueError, match=r"at most 50 (values|lines)"):
        load("\n".join(map(line.format, range(60))))


@pytest.mark.parametrize("value", [LONG_LIST, f"{{ {DOTS} = 1 }}", "[" * 5000], ids=["list", "key", "brackets"])
def test_the_command_lines_values_have_the_same_limits(no_parser, value):
    with pytest.raises(ValueError, match=r"searcher=.* is not valid: .*at most"):
        parse_assignments([f"searcher={value}"])


def test_a_bare_word_with_many_dots_is_text():
    assert parse_assignments([f"data={DOTS}"]) == {"data": DOTS}


def test_ten_thousand_tenants_are_within_the_limits():
    tenant = '[[tenant]]\nname = "t"\n[tenant.config_space]\nx = { uniform = [0.1, 1.5] }\n'
    assert len(toml_file.parse(tenant * 10_000)["tenant"]) == 10_000


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.sampled_from(['"', "'", '"""', "'''", "1 #"]),
    st.lists(st.sampled_from(['"', "'", "\\", "\n", "#", "[" * 20, ".a" * 20, "]", ","]), max_size=6).map("".join),
)
def test_what_strings_and_comments_hold_counts_for_nothing_and_hides_nothing(quote, inside):
    text = f"x = {quote}{inside}{quote}\n"
    try:
        plain = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return
    assert toml_file.parse(text) == plain
    with pytest.raises(toml_file.LimitError) as refusal:
        toml_file.parse(text + "b." * 20 + "b = 1")
    assert refusal.value.line == text.count("\n") + 1
