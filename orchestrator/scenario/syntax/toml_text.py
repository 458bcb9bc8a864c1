"""TOML: parsed with errors that say what to change, and written as a person would."""

import re
import tomllib
from typing import Any

import tomli_w

from ....protocol import limits
from ....protocol.errors import InputError

_QUOTED = r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+(?:[\w-]++|{_QUOTED})[ \t]*+){{{limits.KEY_PARTS}}}")
_LONG_KEY_OR_TEXT = re.compile(
    rf"(?P<key>{_LONG_KEY.pattern})|#.*"
    r'|"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}' + r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r"""|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?"""
)


def check_keys(text: str, origin: object) -> None:
    """The TOML reader's memory grows with the square of a key's dotted parts."""
    if _LONG_KEY.search(text):
        for found in _LONG_KEY_OR_TEXT.finditer(text):
            if found["key"]:
                line = text.count("\n", 0, found.start()) + 1
                raise InputError(
                    f"{origin}, line {line}: a key has more dotted parts than the limit of "
                    f"{limits.KEY_PARTS}"
                )


def parse(text: str, origin: object) -> dict[str, Any]:
    check_keys(text, origin)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        hint = f": {line[:80]}" if line else ""
        if re.search("[“”‘’\u00a0]", line):
            hint += "; replace its typographic quotes or spaces with plain ones"
        elif "\\" in line:
            hint += "; in a path, write / for \\"
        raise InputError(f"{origin}: this is not valid TOML: {error}{hint}") from None


def toml_text(document: dict[str, Any]) -> str:
    """TOML with short lists on one line, as a person would write them."""
    value = r'(?:[-+\w.]+|"(?:[^"\\\n]|\\.)*")'
    return re.sub(
        rf"\[\n((?: +{value},\n){{1,12}}) *\]",
        lambda found: f"[{', '.join(line.strip()[:-1] for line in found[1].splitlines())}]",
        tomli_w.dumps(document),
    )
