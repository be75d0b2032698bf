"""Dictionaries by the names of outcomes, which earlier releases stored in lower case."""

from typing import TypeVar

Value = TypeVar("Value")


class ByOutcome(dict[str, Value]):
    """It lists each name as it was stored. `Nmax` is also found as `nmax`, and a stored `nmax` as `Nmax`."""

    def _stored_name(self, name: object) -> str | None:
        if super().__contains__(name):
            return str(name)
        alike = [stored for stored in self if stored.lower() == name or stored == str(name).lower()]
        return alike[0] if len(alike) == 1 else None

    def __missing__(self, name: str) -> Value:
        if (stored := self._stored_name(name)) is None:
            raise KeyError(name)
        return self[stored]

    def __contains__(self, name: object) -> bool:
        return self._stored_name(name) is not None

    def get(self, name: str, default: Value | None = None) -> Value | None:  # type: ignore[override]
        return self[name] if name in self else default  # noqa: SIM401  (this is get)
