"""Results as small tables, in a terminal and in a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

_MOST_ROWS = 40
#: Up to here a proof's tolerance only allows for round-off, and a result counts as optimal.
_ROUND_OFF = 1e-6


@dataclass(frozen=True)
class Table:
    """A title, rows of text under a header, and remarks below."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    remarks: Sequence[str] = ()

    def _shown_rows(self) -> list[Sequence[str]]:
        if len(self.rows) <= _MOST_ROWS:
            return list(self.rows)
        return [*self.rows[: _MOST_ROWS // 2], ["..."] * len(self.header), *self.rows[-_MOST_ROWS // 2 :]]

    def text(self) -> str:
        """Aligned plain text."""
        rows = [[printable(cell) for cell in row] for row in [self.header, *self._shown_rows()]]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        return "\n".join([printable(self.title), *lines, *map(printable, self.remarks)])

    def html(self) -> str:
        """An HTML table. The class names keep MathJax from reading a ``$`` in a name."""

        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(line("td", row) for row in self._shown_rows())
        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in self.remarks)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(self.title)}</strong></p>'
            f"<table><thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>{remarks}</div>"
        )


class Displayed:
    """Base of results that print as the table which ``_table`` builds."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def printable(text: str) -> str:
    """Text with control characters spelt out, so that a name cannot steer the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def percent_at_least(bound: float) -> str:
    """A lower bound as a percentage, rounded down so that it stays true and short of 100."""
    digits = next((digits for digits in range(2, 7) if 1 - bound > 10.0 ** -(digits + 1)), 7)
    scale = 10 ** (digits + 2)
    return f"{min(int(bound * scale), scale - 1) / 10**digits:.{digits}f} %"


def proven_within(tolerance: float) -> str | None:
    """A tolerance that the user chose, as a percentage; None for one that is as good as none.

    >>> proven_within(0.001), proven_within(2e-6), proven_within(1e-9)
    ('0.1 %', '0.0002 %', None)
    """
    return f"{100 * tolerance:.10g} %" if tolerance > _ROUND_OFF else None
