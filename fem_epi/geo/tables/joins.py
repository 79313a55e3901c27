"""Which of a map's regions each row of a table is about."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fem_epi.arrays import Integers
from fem_epi.errors import InputError
from fem_epi.geo.tables.code_columns import refuse_rounded
from fem_epi.geo.tables.table import Table, code
from fem_epi.geo.text import examples, words_of


@dataclass(frozen=True)
class RegionIndex:
    """The ids and names of a map's regions, under the scenario key `key`.

    `columns` holds the map's attributes, one text for each region, if the user chose no id and the ids
    merely number the polygons. A table's codes then match them by chance.
    """

    ids: Sequence[str]
    names: Sequence[str]
    key: str = "output.regions"
    columns: Mapping[str, Sequence[str]] | None = field(default=None, repr=False)

    def places(self, texts: Sequence[str]) -> Integers:
        """For each text, the place in `ids` of the one region with that id, or else that name; or -1."""
        exact = {text: place for place, text in enumerate(self.ids)}
        ways: list[tuple[Callable[[str], str], dict[str, int]]] = [
            (code, _lookup(self.ids, code)),
            (code, _lookup(self.names, code)),
            (_letters, _lookup(self.names, _letters)),
        ]

        def place(text: str) -> int:
            matches = (lookup.get(form(text), -1) for form, lookup in ways)
            return exact[text] if text in exact else next((match for match in matches if match >= 0), -1)

        known = {text: place(text) for text in dict.fromkeys(texts)}
        return np.array([known[text] for text in texts], int)

    def in_header(self, titles: Sequence[str]) -> list[str]:
        """Columns' names as ids or names of regions: without the X that R puts before digits."""
        pairs = zip(titles, self.places(titles), strict=True)
        return [title if place >= 0 else re.sub(r"^X(?=\d+$)", "", title) for title, place in pairs]

    def join(self, texts: Sequence[str], source: str, notes: list[str]) -> Integers:
        """As `places`, but it refuses a join that fails or is by chance, and notes what matches nothing.

        `source` starts a message, as in "fit.observations: cases.csv: column 'code'".
        """
        distinct = list(dict.fromkeys(texts))
        places = self.places(distinct)
        strangers = [text for text, place in zip(distinct, places, strict=True) if place < 0]
        refuse_rounded(strangers, source)
        if len(strangers) == len(distinct):
            raise InputError(
                f"{source} holds {examples(strangers)}, but {self.key} has the ids {examples(self.ids)}. "
                f"Set {self.key}.id to the matching column."
            )
        if self.columns is not None:
            self._check_row_numbers(distinct, places, source, notes)
        uses = Counter(map(code, self.names))
        if shared := [text for text in strangers if uses[code(text)] > 1]:
            notes.append(f"Several regions share the names {examples(shared)}, which were left out. Use ids.")
        if strangers := [text for text in strangers if uses[code(text)] < 2]:
            notes.append(
                f"{len(strangers)} regions in the table match none on the map: {examples(strangers)}."
            )
        known = dict(zip(distinct, places.tolist(), strict=True))
        return np.array([known[text] for text in texts], int)

    def of_rows(self, table: Table, column: str, notes: list[str]) -> Integers:
        """The region that each row of a table names. A row that names none is refused."""
        texts = table.texts(column)
        places = self.join(texts, f"{table.label}: column '{column}'", notes)
        for row in np.flatnonzero(places < 0).tolist():
            shared = sum(code(name) == code(texts[row]) for name in self.names) > 1
            fault = "names several regions" if shared else "is no id or name"
            raise InputError(
                f"{table.cell(row, column)} {fault} of {self.key}. Mend it, or leave the row out with where."
            )
        return places

    def _check_row_numbers(self, texts: list[str], places: Integers, source: str, notes: list[str]) -> None:
        numbered = {
            code(text): place
            for text, place in zip(texts, places.tolist(), strict=True)
            if place >= 0 and code(text) == code(self.ids[place])
        }
        if not numbered:
            return
        written, agreeing = set(map(code, texts)), {}
        for title, values in (self.columns or {}).items():
            codes = [code(value) for value in values]
            if len(written & set(codes)) >= len(numbered):
                agreeing[title] = all(codes[place] == text for text, place in numbered.items())
        # A column that agrees may itself only number the rows, as fid does.
        if rival := next((title for title, agrees in agreeing.items() if not agrees), None):
            raise InputError(
                f"{source} holds {examples(texts)}. {self.key} has no id, so these would be taken for the "
                f"polygons' row numbers, but its column '{rival}' gives them to other polygons. "
                f"Set {self.key}.id to the column that is meant."
            )
        if agreeing:
            return
        notes.append(
            f"The regions were matched by their row numbers in the map's file. If the table holds codes, set "
            f"{self.key}.id."
        )


def _lookup(texts: Sequence[str], form: Callable[[str], str]) -> dict[str, int]:
    forms = [form(text) for text in texts]
    uses = Counter(forms)
    return {text: place for place, text in enumerate(forms) if text and uses[text] == 1}


def _letters(name: str) -> str:
    """A name without its accents and punctuation, which differ from one publisher to the next."""
    return words_of(name).replace(" ", "") if re.search(r"[^\W\d]", name) else ""
