"""Which random numbers each ``noise()`` in the initial state stands for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from sprom_cli.formulas.formula import NOISE, names_in_order

Key = tuple[int, ...]


def _sources(owner: str | int, text: str, definitions: Mapping[str, str]) -> Iterator[tuple[str | int, int]]:
    """For each ``noise()`` of `text` with its `definitions` written out: where the user typed it."""
    for place, name in enumerate(names_in_order(text)):
        if name == NOISE:
            yield owner, place
        elif name in definitions:
            yield from _sources(name, definitions[name], definitions)


@dataclass(frozen=True)
class NoiseDraws:
    """`keys` has, for each formula of the initial state, the key of each of its draws in order.

    A key is the formula's number and the draw's, and then the seed unless that is zero. A named part that is used
    again has the key of its first use, so it is one value. Stored results depend on these keys.
    """

    keys: list[list[Key]]

    @classmethod
    def of(cls, texts: Sequence[str], definitions: Mapping[str, str], seed: int) -> Self:
        first: dict[tuple[str | int, int], Key] = {}
        return cls(
            [
                [
                    first.setdefault(source, (number, before, seed) if seed else (number, before))
                    for before, source in enumerate(_sources(number, text, definitions))
                ]
                for number, text in enumerate(texts)
            ]
        )

    def keys_of(self, number: int) -> list[Key]:
        return self.keys[number] if self.keys else []

    @property
    def identity(self) -> str:
        """The noise's part of a run's identity. It is empty without a seed or a shared draw, as in earlier releases."""
        plain = all(key == (number, before) for number, own in enumerate(self.keys) for before, key in enumerate(own))
        return "" if plain else repr(self.keys)
