"""A program that was written against a release keeps working: the API only gains."""

import ast
import hashlib
from pathlib import Path

import public_api
import pytest

import bayesgeo as bg

SNAPSHOTS = {
    "api_0.1.0.txt": "62fa24ea4fbd83897e7650902ecc6fc87a4b4efac1c41aef3c8874355c00115e",
    "api_0.2.0.txt": "f531d16791a96f434b9384b4bf6feb2745629c298d01dc6629628b05aba26f77",
}
"""Each release's own snapshot, with its SHA-256 so that writing it again cannot bless a break."""


def released(name):
    return (Path(__file__).parent / name).read_text("utf-8").splitlines()


def parameters(line):
    """The positional and the keyword-only parameters of a call, each with its default as text, or None."""
    _, bracket, rest = line.partition("(")
    if not bracket:
        return {}, {}
    call = ast.parse(f"def call({rest}: pass").body[0].args
    names = [f"{x.arg}/" for x in call.posonlyargs] + [x.arg for x in call.args]
    defaults = [None] * (len(names) - len(call.defaults)) + [ast.unparse(x) for x in call.defaults]
    positional = dict(zip(names, defaults, strict=True))
    keywords = {x.arg: y and ast.unparse(y) for x, y in zip(call.kwonlyargs, call.kw_defaults, strict=True)}
    if call.vararg:
        positional["*"] = "()"
    if call.kwarg:
        keywords["**"] = "{}"
    return positional, keywords


def still_serves(old, new):
    """Whether every call that suited one line of a snapshot means the same under another."""
    if old.startswith("bayesgeo ") or ("(" in old) != ("(" in new):
        return old == new
    old_positional, old_keywords = parameters(old)
    new_positional, new_keywords = parameters(new)
    before = old_positional | old_keywords
    after = new_positional | new_keywords
    keeps_order = list(new_positional)[: len(old_positional)] == list(old_positional)
    keeps_defaults = before.items() <= after.items()
    adds_only_options = all(after[name] is not None for name in after.keys() - before.keys())
    return keeps_order and keeps_defaults and adds_only_options


@pytest.mark.parametrize("name", SNAPSHOTS)
def test_the_snapshot_is_the_one_that_was_released(name):
    text = "".join(f"{line}\n" for line in released(name))
    assert hashlib.sha256(text.encode()).hexdigest() == SNAPSHOTS[name]


@pytest.mark.parametrize("name", SNAPSHOTS)
def test_every_released_call_and_flag_still_serves(name):
    today = {line.partition("(")[0]: line for line in public_api.snapshot().splitlines()}
    for line in released(name):
        now = today[line.partition("(")[0]]
        assert still_serves(line, now), f"{line} became {now}"


@pytest.mark.parametrize("name", SNAPSHOTS)
def test_a_released_command_gains_no_argument_that_must_be_given(name):
    lines = released(name)
    commands = {line.split()[1] for line in lines if line.startswith("bayesgeo ")}
    required = [line for line, is_required in public_api.flags() if is_required and line.split()[1] in commands]
    assert set(required) <= set(lines)


@pytest.mark.parametrize(
    ("new", "serves"),
    [
        ("f(a, b=1, d=0, *, c=2, e=None)", True),
        ("f(a, b=1, c=2)", True),
        ("f(a, d=0, b=1, *, c=2)", False),
        ("f(a, b=2, *, c=2)", False),
        ("f(a, b=1, *, c=2, e)", False),
        ("f(a, *, b=1, c=2)", False),
        ("f(a, b=1, *, renamed=2)", False),
        ("f", False),
    ],
)
def test_only_additions_pass(new, serves):
    assert still_serves("f(a, b=1, *, c=2)", new) == serves


def test_the_manual_lists_the_whole_api():
    assert sorted(" ".join(public_api.SECTIONS.values()).split()) == sorted(bg.__all__)
    assert public_api.page() == public_api.PAGE.read_text("utf-8")
