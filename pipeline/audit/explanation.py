"""A derivation as an object that prints, and that a notebook draws as a tree."""

from html import escape
from typing import Any

from pipeline.audit.explain import details, headline, lines
from pipeline.provenance import ids


class Explanation:
    """One quantity, with the inputs that it rests on."""

    def __init__(self, tree: dict[str, Any]) -> None:
        self._tree = tree
        self.quantity_id: str = tree["quantity_id"]
        #: None for a cell that holds text.
        self.value: float | None = tree["value"]
        self.unit: str = tree["unit"] or ""
        #: None for an input.
        self.formula: str | None = tree["formula"]
        self.source: str | None = tree["source"]

    @property
    def inputs(self) -> list["Explanation"]:
        """Empty for an input, at the limit of depth, and for a quantity that stands in full elsewhere in the tree."""
        return [Explanation(tree) for tree in self._tree.get("inputs", ())]

    def to_dict(self) -> dict[str, Any]:
        """What `tankrisk explain --json` prints."""
        return self._tree

    def __str__(self) -> str:
        return "\n".join(lines(self._tree))

    def __repr__(self) -> str:
        return f"<Explanation {self.quantity_id} = {ids.show(self.value)}>"

    def _repr_html_(self) -> str:
        # The class keeps a notebook from taking the study's text between two $ for mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore" style="font-family: monospace">{_html(self._tree, True)}</div>'
        )


def _html(tree: dict[str, Any], is_open: bool = False) -> str:
    if tree.get("repeated"):
        return f"<div>{escape(headline(tree))}</div>"
    inner = [f'<div style="opacity: .75">{escape(text)}</div>' for text in details(tree)]
    inner += map(_html, tree.get("inputs", ()))
    inner += [f"<div>{escape(symbol)}: {count:,} not shown</div>" for symbol, count in tree.get("omitted", {}).items()]
    return (
        f'<details{" open" * is_open}><summary style="display: list-item">{escape(headline(tree))}</summary>'
        '<div style="margin-left: .4em; padding-left: 1em; border-left: 1px solid gray">'
        f"{''.join(inner)}</div></details>"
    )
