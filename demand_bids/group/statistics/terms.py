"""What a word of --compare asks for."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from demand_bids.dataset.participants import comparable
from demand_bids.errors import UsageError
from demand_bids.log import listing

_LONGEST_LABEL = 80


@dataclass(frozen=True)
class Term:
    """``levels`` is empty where the user named none."""

    column: str
    levels: tuple[str, ...]

    @classmethod
    def parse(cls, word: str) -> "Term":
        column, equals, rest = (part.strip() for part in word.partition("="))
        levels = tuple(level.strip() for level in rest.split(",")) if equals else ()
        different = {comparable(level) for level in levels if level}
        if not column or (equals and len(different) != max(len(levels), 2)):
            raise UsageError(
                f"--compare {word}: give a column, or a column and two or more different levels, "
                "as in diagnosis=SCHZ,CONTROL. In a YAML list in brackets, put it in quotes."
            )
        return cls(column, levels)

    def __str__(self) -> str:
        return f"{self.column}={','.join(self.levels)}" if self.levels else self.column

    @property
    def is_paired(self) -> bool:
        return self.column.lower() in ("session", "ses")

    @property
    def label(self) -> str:
        """Its letters and digits. A digest stands in for those that a file name cannot hold."""
        text = str(self)
        label = re.sub("[^A-Za-z0-9]", "", text)
        if label and len(label) <= _LONGEST_LABEL and label == "".join(filter(str.isalnum, text)):
            return label
        return (
            label[:_LONGEST_LABEL] + hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
        )

    def choose(self, present: Sequence[str], where: str) -> tuple[str, ...]:
        """The levels to compare, as ``present`` spells them."""
        spelled = {comparable(level): level for level in present}
        for level in self.levels:
            if comparable(level) not in spelled:
                raise UsageError(
                    f"--compare {self}: nobody has {self.column} = {level} {where}. "
                    f"Choose from: {listing(present)}."
                )
        asked = [level if level in present else spelled[comparable(level)] for level in self.levels]
        return tuple(asked or present)


def parse_terms(words: Sequence[str]) -> list[Term]:
    """Each term once. Two terms must not write the same files."""
    terms: dict[str, Term] = {}
    for term in map(Term.parse, words):
        other = terms.setdefault(term.label.lower(), term)
        if str(other).lower() != str(term).lower():
            raise UsageError(
                f"--compare {other} and {term} would both be stored as contrast-{term.label}. "
                "Rename a column or a level."
            )
    return list(terms.values())
