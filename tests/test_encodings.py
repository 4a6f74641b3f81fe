"""The package names the encoding of every text file, since Python's default is a code page on Windows."""

import ast
from pathlib import Path

import pytest

import bayesgeo


def lacks_an_encoding(call):
    if any(keyword.arg == "encoding" for keyword in call.keywords):
        return False
    match call:
        case ast.Call(func=ast.Attribute(attr="read_text"), args=[]):
            return True
        case ast.Call(func=ast.Attribute(attr="write_text"), args=[_]):
            return True
        case ast.Call(func=ast.Name(id="open"), args=[_]) | ast.Call(func=ast.Attribute(attr="open"), args=[]):
            return True
        case ast.Call(func=ast.Name(id="open"), args=[_, ast.Constant(mode)]):
            return "b" not in mode
        case ast.Call(func=ast.Attribute(attr="open"), args=[ast.Constant(mode)]):
            return mode.rstrip("+t") in ("r", "w", "a", "x")
    return False


@pytest.mark.parametrize("code", ["p.read_text()", "p.write_text(t)", "open(p)", "open(p, 'w')", "p.open('r+')"])
def test_a_missing_encoding_is_noticed(code):
    assert lacks_an_encoding(ast.parse(code, mode="eval").body)


def test_no_text_file_is_opened_without_an_encoding():
    places = [
        f"{file.name}:{node.lineno}"
        for file in Path(bayesgeo.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.Call) and lacks_an_encoding(node)
    ]
    assert places == []
