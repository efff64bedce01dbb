import pytest
import yaml

from brp_ryu.errors import BrpError
from brp_ryu.formats import yaml_lines
from brp_ryu.formats.yaml_lines import load


@pytest.fixture(autouse=True, params=["compiled", "pure Python"])
def parser(request, monkeypatch):
    if request.param == "pure Python":
        monkeypatch.setattr(yaml_lines, "_LOADER", yaml.SafeLoader)


def test_scalars_stay_text():
    text = "- 2:3\n- no\n- 010\n- 1e3\n- 2024-01-02\n- 'null'\n- ''\n- ~\n-\n"
    assert load(text, "f").plain() == [
        "2:3",
        "no",
        "010",
        "1e3",
        "2024-01-02",
        "null",
        "",
        None,
        None,
    ]


def test_values_and_keys_know_their_lines():
    links = load("# comment\nlinks:\n\n  - a\n  - b\n", "f").value["links"]
    assert (links.key_line, [item.line for item in links.value]) == (2, [4, 5])


@pytest.mark.parametrize("text", ["", "# nothing\n", "---\n"])
def test_an_empty_file_is_none(text):
    assert load(text, "f").value is None


def test_aliases_and_merges_work():
    root = load("a: &base {x: 1, y: 2}\nb: *base\nc: {<<: *base, y: 3}\n", "f")
    assert root.plain()["c"] == {"x": "1", "y": "3"}
    assert [node.key_line for node in root.value.values()] == [1, 2, 3]


def alias_bomb():
    levels = [f"l{n}: &l{n} [{', '.join([f'*l{n - 1}'] * 10)}]" for n in range(1, 12)]
    return "\n".join(["l0: &l0 [x]", *levels])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3\n", r"f:3: duplicate key 'a' \(first on line 1\)"),
        ("a: 1\nb: [1, 2\nc: 3\n", "f:3: .*from line 2"),
        ("a:\n\t- 1\n", "f:2: .*not tabs"),
        ("a:\u00a01\nb: 2\n", "f:2: .*no-break spaces"),
        ("a: 1\n---\nb: 2\n", "f:3: a second document"),
        ("a: &a [*a]\n", r"f:1: \*a has no complete"),
        ("a: !!python/object:x.Y {}\n", "f:1: the tag"),
        ("[1]: 2\n", "f:1: a key must be plain text"),
        ("<<: 1\n", "f:1: << takes a mapping"),
        ("a: 1\nb: \x7f\n", "f:2: YAML does not allow the character"),
        pytest.param("[" * 100 + "]" * 100, "nested more than", id="deep"),
        pytest.param(alias_bomb(), "f:6: aliases expand", id="alias bomb"),
    ],
)
def test_errors_give_the_line_and_cause(text, message):
    with pytest.raises(BrpError, match=message):
        load(text, "f")
