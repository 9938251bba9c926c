"""An instance's settings, and the version of the file format."""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from msplan.io import limits
from msplan.io.tables.decoding import decode, is_encoding, open_bytes
from msplan.io.tables.numerals import MARKS
from msplan.io.wording import nearest, needs_format, suggestion
from msplan.problem import arguments
from msplan.problem.calendar import checked_end, checked_years
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.rules import RISK_MEASURES
from msplan.problem.schema import LARGEST

FORMAT = 1  # which is written wherever it is enough
NEWEST_FORMAT = 3
RISK_KEYS = ("risk_weight", "confidence")
REQUIRED = ("format", *RISK_KEYS)
TEXT_KEYS = ("name", "decimal", "encoding")
DISTANCE_RATES = {"cost_per_mile": 1.0, "cost_per_km": 1.609344}  # with a mile in the unit of each
KEYS = (*REQUIRED, *TEXT_KEYS, *DISTANCE_RATES)
WORDS = ("currency", "unit", "demand_unit")
FORMAT_2 = {  # its further keys, with their defaults
    "discount_rate": 0.0,
    "salvage": False,
    "risk_measure": "stagewise",
    "gap": None,
    "time_limit": None,
    "work_limit": None,
    **dict.fromkeys(WORDS, ""),
    "stage_names": (),
}
FORMAT_3 = {"stage_years": (), "end_year": None}
LISTS = ("stage_names", "stage_years")
LARGEST_SETTING = {"discount_rate": 10.0, "gap": 1.0, "time_limit": LARGEST, "work_limit": LARGEST}
Value = TypeVar("Value")


@dataclass(frozen=True)
class Settings:
    """Values as given, checked as they are asked for."""

    source: str
    values: Mapping[str, Any]
    rows: Mapping[str, int] = field(default_factory=dict)
    reading_notes: tuple[str, ...] = ()

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.source}{f', row {self.rows[key]}' if key in self.rows else ''}: {cause}")

    @property
    def notes(self) -> list[str]:
        return [
            *self.reading_notes,
            *(f'{self.source}: the key "{key}" is {self._unused(key)}' for key in self._unknown),
        ]

    def _unused(self, key: str) -> str:
        if key in FORMAT_3 or (key == "salvage" and self.values[key] == "annuity"):
            return f"ignored. {needs_format(3)} it."
        if key in FORMAT_2:
            exception = ", except where a table gives a stage by name" * (key == "stage_names")
            return f"ignored{exception}. {needs_format(2)} it."
        return f"ignored.{suggestion(key, self._keys)}"

    @property
    def version(self) -> int:
        """The format, once it is checked."""
        return int(self.values["format"])

    @property
    def _keys(self) -> tuple[str, ...]:
        return known_keys(self.values.get("format"))

    @property
    def _unknown(self) -> list[str]:
        return [key for key in self.values if key not in self._keys]

    def required(self, key: str) -> Any:
        if key not in self.values:
            match = nearest(key, self._unknown)
            example = {"format": FORMAT, "risk_weight": 0.5, "confidence": 0.95}.get(key)
            hint = f' Is "{match}" meant to be it?' if match else f" Add a line such as: {key} = {example}"
            raise self.error(match or key, f'the key "{key}" is missing.{hint}')
        return self.values[key]

    def check_format(self) -> None:
        given = self.required("format")
        if _is_number(given) and given > NEWEST_FORMAT:
            raise self.error(
                "format", f"format {given} is newer than format {NEWEST_FORMAT}, read here. Upgrade msplan."
            )
        if not _is_number(given) or given not in range(FORMAT, NEWEST_FORMAT + 1):
            raise self.error("format", f"format is {given!r}; it must be 1, 2 or 3.")

    def name(self, default: str) -> str:
        name = self.values.get("name", "")
        if not isinstance(name, str):
            raise self.error("name", f"name is {name!r}; it must be text in quotes.")
        return name or default

    def decimal(self) -> str | None:
        mark = self.values.get("decimal")
        if mark not in (None, *MARKS):
            raise self.error("decimal", f'decimal is {mark!r}; it must be "." or ",".')
        return mark

    def encoding(self) -> str | None:
        name = self.values.get("encoding")
        if name is not None and not is_encoding(name):
            raise self.error("encoding", f'encoding is {name!r}; it must name a code page, such as "cp1252".')
        return name

    def distance_rate(self, key: str) -> float:
        rate = self.values.get(key)
        if rate is not None and not (_is_number(rate) and 0 <= rate <= LARGEST):
            raise self.error(key, f"{key} is {rate!r}; it must be a number from 0 to {LARGEST:g}.")
        return rate or 0.0

    def apply_risk(self, instance: Instance) -> Instance:
        for key in RISK_KEYS:
            value = self.required(key)
            if not all(map(_is_number, value if isinstance(value, list) else [value])):
                raise self.error(key, f"{key} is {value!r}; it must be a number or a list of numbers.")
            try:
                instance = instance.with_risk(**{key: value})
            except InputError as error:
                raise self.error(key, str(error)) from None
        return instance

    def apply_stored_risk(self, instance: Instance) -> Instance:
        """The risk settings of a summary.json or a value.json, in which no measure means the stagewise one."""
        return replace(self.apply_risk(instance), risk_measure=self._risk_measure())

    def planners_settings(self, stages: int) -> dict[str, Any]:
        """Those of formats 2 and 3 that are given, as arguments for `Instance.from_arrays`."""
        given = {key: self.values[key] for key in FORMAT_2 | FORMAT_3 if key in self.values and key in self._keys}
        for key, value in given.items():
            if key in LARGEST_SETTING:
                self._checked(key, arguments.setting, key, value, LARGEST_SETTING[key])
            elif key in WORDS and not isinstance(value, str):
                raise self.error(key, f"{key} is {value!r}; it must be text in quotes.")
            elif key == "salvage":
                self._check_salvage(value)
            elif key == "risk_measure":
                self._risk_measure()
            elif key == "stage_names":
                self.stage_names(stages)
            elif key == "stage_years":
                given[key] = self._checked(key, checked_years, value, stages)
            elif key == "end_year":
                self._checked(key, checked_end, value, given.get("stage_years", ()))
        return given

    def stage_names(self, stages: int) -> tuple[str, ...]:
        """Tables may use them in every format. Format 1 passes over a list that does not fit."""
        key, value = "stage_names", self.values.get("stage_names", [])
        try:
            if not isinstance(value, list) or any(isinstance(name, list | dict) for name in value):
                raise self.error(key, f'stage_names is {value!r}; it must be a list, such as ["2030", "2031"].')
            if value and len(value) != stages:
                raise self.error(key, f"stage_names lists {len(value)}, but the tree ends at stage {stages}.")
            return self._checked(key, arguments.names, "stage", value, len(value))
        except InputError:
            if key in self._keys:
                raise
            return ()

    def _check_salvage(self, value: object) -> None:
        if value == "annuity" and self.version < 3:
            raise self.error("salvage", 'salvage = "annuity" needs format = 3.')
        if value != "annuity" and not isinstance(value, bool):
            choices = '"annuity", or else ' * (self.version > 2) + "true or false, without quotes"
            raise self.error("salvage", f"salvage is {value!r}; it must be {choices}.")

    def _risk_measure(self) -> str:
        measure = self.values.get("risk_measure", RISK_MEASURES[0])
        if measure not in RISK_MEASURES:
            hint = suggestion(str(measure), RISK_MEASURES)
            raise self.error("risk_measure", f'risk_measure is {measure!r}; it must be "stagewise" or "nested".{hint}')
        return str(measure)

    def _checked(self, key: str, check: Callable[..., Value], *values: Any) -> Value:
        try:
            return check(*values)
        except InputError as error:
            raise self.error(key, str(error)) from None
        except OverflowError:
            raise self.error(key, f"{key} is too large.") from None


def known_keys(version: object) -> tuple[str, ...]:
    return (*KEYS, *FORMAT_2, *FORMAT_3) if version == 3 else (*KEYS, *FORMAT_2) if version == 2 else KEYS


def read_settings(path: Path) -> Settings:
    with open_bytes(path, limits.SETTINGS_BYTES) as file:
        stated = re.search(r"""^[ \t]*encoding *= *["'](.+?)["']""", file.read().decode("latin-1"), re.MULTILINE)
        encoding = stated[1] if stated and is_encoding(stated[1]) else None
        text, notes = decode(file, path.name, lambda text: text.read(), encoding)
    text = re.sub(r"\r\n?", "\n", text.lstrip("\ufeff"))
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = " Write numbers here with a decimal point." * bool(re.search(r"= *\d+,\d", text))
        hint += " Use straight quotes." * bool(re.search("= *[“„\u2018]", text))
        raise InputError(f"{path.name}: this is not valid TOML: {error}.{hint}") from None
    starts = (re.match(r"\s*(\w+)\s*=", line) for line in text.split("\n"))
    rows = {start[1]: row for row, start in enumerate(starts, 1) if start}
    settings = Settings(path.name, values, rows, tuple(notes))
    settings.check_format()
    return settings


def risk_settings(instance: Instance) -> dict[str, Any]:
    """Each setting as one number where the stages agree, and otherwise as a list for the stages after the first."""
    later = {key: getattr(instance, key)[1:].tolist() or [0.0] for key in RISK_KEYS}
    settings = {key: values if len(set(values)) > 1 else values[0] for key, values in later.items()}
    return {**settings, "risk_measure": instance.risk_measure}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
