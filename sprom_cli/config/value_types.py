"""The kinds of value in a config."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, PlainValidator, model_validator

from sprom_cli.config.text import listed, to_integer, to_number
from sprom_cli.errors import suggest
from sprom_cli.formulas.formula import plain_text

Number = Annotated[float, BeforeValidator(to_number)]
Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Number, Field(gt=0, lt=1)]
Whole = Annotated[int, BeforeValidator(to_integer), Field(ge=0)]
Count = Annotated[int, BeforeValidator(to_integer), Field(ge=1)]
InList = BeforeValidator(listed)
"""Validates a number that stands in a list, or in place of one."""


class SettingError(ValueError):
    """A problem with `key`, a dotted path below the section that raises it."""

    def __init__(self, key: str, problem: str):
        super().__init__(problem)
        self.key = key


def _to_formula(value: object) -> str:
    return value if isinstance(value, str) else repr(to_number(value))


FormulaText = Annotated[str, BeforeValidator(_to_formula)]


def one_of(*choices: str, **aliases: str) -> Callable[[object], str]:
    """A validator for a word in any letter case."""

    def choose(value: object) -> str:
        word = plain_text(str(value)).lower().replace("-", "_").replace(" ", "_")
        word = aliases.get(word, word)
        if word not in choices:
            raise ValueError(f"'{value!s:.60}' is not a choice. {suggest(word, choices)}")
        return word

    return choose


def count_or(*choices: str) -> PlainValidator:
    def choose(value: object) -> str | int:
        if isinstance(value, str) and value[:1].isalpha():
            return one_of(*choices)(value)
        if (count := to_integer(value)) < 1:
            raise ValueError(f"must be {', '.join(choices)} or a count of at least 1")
        return count

    return PlainValidator(choose)


class Section(BaseModel):
    """A mapping with known keys. An empty value means the default."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, cls):
            return data
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        if not isinstance(data, dict):
            raise ValueError(f"must hold 'key: value' pairs, with keys among: {', '.join(keys)}")
        for key in data:
            if key not in keys:
                raise SettingError(str(key), f"unknown key. {suggest(str(key), keys)}")
        return {key: value for key, value in data.items() if value is not None}

    def only_one(self, first: str, second: str) -> None:
        if getattr(self, first) is not None and getattr(self, second) is not None:
            raise SettingError(second, f"cannot be set together with {first}. Remove one of the two")


def shape_of(value: Any) -> str:
    """Picks a union's member by the shape of the value, so that errors come from that one alone."""
    if isinstance(value, dict | Section):
        return "<mapping>"
    return (
        "<list>"
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
        else "<scalar>"
    )


def by_shape(expected: str) -> Discriminator:
    return Discriminator(shape_of, custom_error_type="shape", custom_error_message=f"must be {expected}")
