"""Frames that show a few lines of explanation below themselves."""

import html
import textwrap

import pandas as pd


class NotedFrame(pd.DataFrame):
    """A DataFrame with notes from its ``attrs``.

    A further column or level would say the same, but would break programs that index the table.
    """

    @property
    def _constructor(self) -> type["NotedFrame"]:
        return type(self)

    def _notes(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(textwrap.fill(n, 100) for n in self._notes())])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()  # type: ignore[misc]
        if table is None or not self._notes():  # None: the user has asked pandas for plain text
            return table
        return f"{table}<p><small>{'<br>'.join(map(html.escape, self._notes()))}</small></p>"


class RankingFrame(NotedFrame):
    """A ranking of models, which says what its weights are wherever it shows them."""

    def _notes(self) -> list[str]:
        return self.attrs.get("weights", []) if "weight" in self.columns else []
