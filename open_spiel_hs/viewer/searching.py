"""Finds information states by their text, which may have lost its line breaks on the way."""

from collections.abc import Sequence


def _plain(text: str) -> str:
    return " ".join(text.casefold().split())


def _forms(text: str) -> tuple[str, ...]:
    """As it is pasted: with each line break as a space, or with none."""
    return (_plain(text), _plain(text.replace("\n", ""))) if "\n" in text else (_plain(text),)


class Index:
    """`owners` has a name for each text, such as its player's, which is searched too."""

    def __init__(self, texts: Sequence[str], owners: Sequence[str]) -> None:
        self._texts, self._owners, self._forms = texts, owners, list(map(_forms, texts))

    def find(self, query: str) -> tuple[list[int], list[int]]:
        """Those that are the query, and those that hold it.

        If none holds it as a phrase, the second are those that hold each of its words.
        """
        phrase, rows = _plain(query), range(len(self._texts))
        if not phrase:
            return [], list(rows)
        holding = [row for row in rows if any(phrase in form for form in self._forms[row])]
        equal = [row for row in holding if phrase in self._forms[row]]
        equal.sort(key=lambda row: self._texts[row] != query)
        if holding:
            holding = sorted({*holding, *(r for r in rows if _plain(self._owners[r]) == phrase)})
            return equal, [row for row in holding if phrase not in self._forms[row]]
        words = phrase.split()
        texts = (f"{_plain(self._owners[row])} {self._forms[row][0]}" for row in rows)
        return [], [row for row, text in enumerate(texts) if all(word in text for word in words)]
