"""A network's place in the tree, and the words for it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import pairwise
from typing import Any, Self, TypeVar

from demand_bids.networks.labels import USERS_FLAG, Label
from demand_bids.reports.page import known

# A rule of thumb for the eye, not a test.
LOW_REPRODUCIBILITY = 0.3
STRONG_SUPPORT, WEAK_SUPPORT, WEAK_SHARE = 0.8, 0.5, 0.1
FIRM, MIDDLING, WEAK = range(3)
_ROLE_ORDER = ("meta", "canonical", "sub", "other")
ARTEFACT_WORDS = {
    "edge": "at the brain's edge",
    "non-grey": "outside grey matter",
    "speckled": "speckled",
    "motion": "follows motion",
    "fast": "too fast for BOLD",
    USERS_FLAG: "labelled by you",
}


@dataclass(eq=False)
class Node:
    """``row`` is its row of networks.tsv, and ``label`` what the user's table says of it."""

    row: dict[str, Any]
    _: KW_ONLY
    label: Label | None = None
    parent: Self | None = None
    second_parent: Self | None = None
    children: list[Self] = field(default_factory=list)

    @property
    def named_by_user(self) -> bool:
        return self.label is not None and self.label.template is not None

    @property
    def title(self) -> str:
        return f"{self.number} {self.name}".strip()

    @property
    def number(self) -> str:
        return f"{self.row['layer']}.{self.row['component']}"

    @property
    def name(self) -> str:
        """Its template; or for a meta-network the names that it joins, weak links' in brackets."""
        if self.row["role"] != "meta" or self.named_by_user:
            return self.row["template"] or ""
        firm = self._descendant_names(weakest=MIDDLING)
        weak = " + ".join(name for name in self._descendant_names(WEAK) if name not in firm)
        return " + ".join(firm) + (f" (+ {weak})" if firm else f"({weak})") * bool(weak)

    def _descendant_names(self, weakest: int) -> list[str]:
        if self.cautions:
            return []
        if not any(child._descendant_names(WEAK) for child in self.children):
            return list(filter(None, [self.row["template"]]))
        kept = [child for child in self.children if child.weakness <= weakest]
        return list(dict.fromkeys(n for child in kept for n in child._descendant_names(weakest)))

    @property
    def role(self) -> str:
        """The role in words; empty where it says nothing."""
        role = self.row["role"]
        return f"sub of {self.row['part_of']}" if role == "sub" else role * (role != "other")

    @property
    def cautions(self) -> list[str]:
        signs = (self.row["artefact"] or "").split(",")
        return [ARTEFACT_WORDS.get(sign, sign) for sign in signs if sign]

    @property
    def unreliable(self) -> bool:
        return known(self.row["split_half_r"]) and self.row["split_half_r"] < LOW_REPRODUCIBILITY

    @property
    def weakness(self) -> int:
        """Of the link to its parent, from ``FIRM`` to ``WEAK``; by its share without a support."""
        if not known(self.row["support"]):
            return WEAK if self.row["parent_share"] < WEAK_SHARE else MIDDLING
        return weakness_of(self.row["support"])


def weakness_of(support: float) -> int:
    """From ``FIRM`` to ``WEAK``, by the support as it is printed: a link that reads 80% is firm."""
    printed = round(support, 2)
    return int(printed < STRONG_SUPPORT) + int(printed < WEAK_SUPPORT)


AnyNode = TypeVar("AnyNode", bound=Node)


def in_order(nodes: Sequence[AnyNode]) -> list[AnyNode]:
    """The firmly linked first, so that they lead their parent's row and its name."""
    return sorted(nodes, key=lambda node: (node.weakness, _ROLE_ORDER.index(node.row["role"])))


def connect(layers: Sequence[Sequence[Node]], labels: Sequence[Label]) -> None:
    """Give each node its relatives and its label. ``layers`` runs from the finest."""
    for children, parents in pairwise(layers):
        for child in children:
            if known(child.row["parent"]):
                child.parent = parents[int(child.row["parent"]) - 1]
                child.parent.children.append(child)
            if known(child.row["second_parent"]):
                child.second_parent = parents[int(child.row["second_parent"]) - 1]
        for parent in parents:
            parent.children = in_order(parent.children)
    for label in labels:
        layers[label.layer - 1][label.component - 1].label = label
