"""What an option is, and how its text becomes a value. Flags and YAML go through the same code."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

_SWITCH_WORDS = {
    **dict.fromkeys(("true", "yes", "on", "1"), True),
    **dict.fromkeys(("false", "no", "off", "0"), False),
}


@dataclass(frozen=True)
class Option:
    """``read`` turns one word into a value, or raises ValueError with what it expected."""

    group: str
    help: str
    read: Callable[[str], Any] = str
    metavar: str | None = None
    many: bool = False
    choices: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()

    def value(self, words: Sequence[str]) -> Any:
        """The option's value; a tuple if it takes many words."""
        if not self.many and len(words) != 1:
            raise ValueError(f"expected one value, got {len(words)}")
        values = tuple(self._one(word.strip()) for word in words)
        return values if self.many else values[0]

    def _one(self, word: str) -> Any:
        if not word:
            raise ValueError("expected a value, got empty text")
        if not self.choices:
            return self.read(word)
        if word.lower() not in self.choices:
            raise ValueError(f"expected one of {', '.join(self.choices)}, got {word!r}")
        return word.lower()


def switch(word: str) -> bool:
    if word.lower() not in _SWITCH_WORDS:
        raise ValueError(f"expected true or false, got {word!r}")
    return _SWITCH_WORDS[word.lower()]


def path(word: str) -> Path:
    """Only ~/ is the home folder, since ~name is a legal name for any folder."""
    return (Path(word).expanduser() if word.startswith("~/") else Path(word)).absolute()


def number(lowest: float, highest: float) -> Callable[[str], float]:
    """A reader of numbers in a closed range; a decimal comma is accepted."""

    def read(word: str) -> float:
        try:
            value = float(word.replace(",", "."))
        except ValueError:
            value = math.nan
        if not lowest <= value <= highest:
            raise ValueError(f"expected a number from {lowest:g} to {highest:g}, got {word!r}")
        return value

    return read


def whole_number(lowest: int, highest: int = 2**32 - 1) -> Callable[[str], int]:
    """A reader of whole numbers in a closed range. 4.0 is read; 4.000 may be thousands."""

    def read(word: str) -> int:
        digits = re.fullmatch(r"\+?([0-9]{1,12})(\.0)?", word)
        if not digits or not lowest <= int(digits[1]) <= highest:
            raise ValueError(f"expected a whole number from {lowest} to {highest}, got {word!r}")
        return int(digits[1])

    return read


def or_auto(read: Callable[[str], Any]) -> Callable[[str], Any]:
    """Let ``auto`` stand for None, so that a flag can undo a value from the YAML file."""
    return lambda word: None if word.lower() == "auto" else read(word)


def label(entity: str) -> Callable[[str], str]:
    """A reader of BIDS labels, with or without their ``sub-`` or like prefix."""
    return lambda word: word.rstrip("/").removeprefix(f"{entity}-")


def condition(word: str) -> tuple[str, str]:
    column, equals, value = (part.strip() for part in word.partition("="))
    if not (column and equals and value):
        raise ValueError(f"expected COLUMN=VALUE, such as diagnosis=CONTROL, got {word!r}")
    return column, value


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known word; or nothing."""
    nearest = get_close_matches(word, list(known), n=1, cutoff=0.5)
    return f" Did you mean {nearest[0]}?" if nearest else ""
