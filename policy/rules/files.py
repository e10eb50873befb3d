"""Rule files as people save them: from bytes to the keys and values of TOML."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from demand.files.decoding import decode
from policy.rules.errors import RuleError

MAX_BYTES = 1_000_000

# What word processors and Japanese keyboards put in place of quotes and spaces.
_TYPOGRAPHY = str.maketrans("“”„‘’\xa0\u3000−", '"""\'\'  -')


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise RuleError(f"cannot read it: {error.strerror}.") from None
    _check_size(len(content))
    text, _ = decode(content, "the file", None)
    if not text.strip():
        raise RuleError("the file is empty. Add a [[rule]], or the line format = 1 for no rules at all.")
    return text


def read_toml(text: str) -> dict[str, Any]:
    _check_size(len(text))
    text = re.sub(r"\r\n?", "\n", text.lstrip("\ufeff"))
    # As written first, because typographic quotes inside a description are just text.
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(text.translate(_TYPOGRAPHY))
    except RecursionError:
        raise RuleError("its brackets are nested too deeply for a rule file.") from None
    except ValueError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
        raise RuleError(
            f"not valid TOML: {error}: {line.strip()[:100]!r}. Put text and expressions in quotes, write "
            "numbers as 1000 or 1_000 and dates as 2012-04-01, and start each rule with [[rule]]."
        ) from None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise RuleError(f"it is over the limit of {MAX_BYTES:,} bytes for a rule file.")
