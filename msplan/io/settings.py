"""An instance's settings, and the version of the file format."""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from msplan.io import limits
from msplan.io.tables.decoding import decode, is_encoding, open_bytes
from msplan.io.tables.headings import standard
from msplan.io.tables.numerals import MARKS, readings
from msplan.io.wording import if_your_own, nearest, quoted, suggestion
from msplan.problem import arguments
from msplan.problem.calendar import checked_end, checked_years
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.objections import checked_meant
from msplan.problem.rules import RISK_MEASURES
from msplan.problem.schema import LARGEST
from msplan.version import FORMAT

RISK_KEYS = ("risk_weight", "confidence")
TEXT_KEYS = ("name", "decimal", "encoding")
DISTANCE_RATES = {"cost_per_mile": 1.0, "cost_per_km": 1.609344}  # with a mile in the unit of each
WORDS = ("currency", "unit", "demand_unit")
FIELDS = {  # the keys that an instance holds as they are, with their defaults
    "discount_rate": 0.0,
    "gap": None,
    "time_limit": None,
    "work_limit": None,
    **dict.fromkeys(WORDS, ""),
    "stage_names": (),
    "stage_years": (),
    "end_year": None,
    "meant": (),
    "needs_rules": False,
}
CHOSEN_BY_DATA = ("salvage", "risk_measure")
KEYS = ("format", *RISK_KEYS, *TEXT_KEYS, *DISTANCE_RATES, *FIELDS, *CHOSEN_BY_DATA, "ignore")
LISTS = ("stage_names", "stage_years", "meant", "ignore")
SWITCHES = ("salvage", "needs_rules")
REMARK_KEYS = (
    *("about", "comment", "comments", "description", "meta", "metadata", "note", "notes", "remark", "remarks", "title"),
    *("author", "authors", "client", "company", "contact", "owner", "prepared_by", "project", "source", "sources"),
    *("created", "date", "last_updated", "updated", "version"),
)
LARGEST_SETTING = {"discount_rate": 10.0, "gap": 1.0, "time_limit": LARGEST, "work_limit": LARGEST}
Value = TypeVar("Value")


@dataclass(frozen=True)
class Settings:
    """Values as given, checked as they are asked for."""

    source: str
    values: Mapping[str, Any]
    rows: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # from reading the file
    faults: Mapping[str, str] = field(default_factory=dict)  # why a key of a workbook has no value

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.source}{f', row {self.rows[key]}' if key in self.rows else ''}: {cause}")

    @property
    def version(self) -> int:
        """The format, once it is checked. It changes no meaning."""
        return int(self.values.get("format", FORMAT))

    def ignores(self, *names: str) -> bool:
        """Whether the user has claimed a file, a sheet, a column or a key as their own, under any of its `names`."""
        return any(standard(own) == standard(name) for own in self._words("ignore") for name in names)

    def meant(self) -> tuple[str, ...]:
        return self._checked("meant", checked_meant, self._words("meant"))

    def _words(self, key: str) -> list[str]:
        words = self.values.get(key, [])
        if isinstance(words, str):
            return [words]
        if not (isinstance(words, list) and all(isinstance(word, str) for word in words)):
            raise self.error(key, f"{key} is {words!r}; it must be a list of words in quotes.")
        return words

    @property
    def _unknown(self) -> list[str]:
        return [key for key in self.values if key not in KEYS]

    def objections(self) -> list[str]:
        return [str(self.error(key, cause)) for key in self._unknown if (cause := self._doubt_about(key))]

    def _doubt_about(self, key: str) -> str:
        """Only a few unknown keys, such as author, are plainly the user's own. TOML puts all after [key] within it."""
        value = self.values[key]
        within = value if isinstance(value, dict) else {}
        for lost in (each for each in within if each in KEYS and each != "name"):
            return f"{lost} stands in the section {quoted(key)}, where it has no effect. Move it above all sections."
        if standard(key) in REMARK_KEYS or key.startswith("#") or self.ignores(key):
            return ""
        hint = " Settings stand at the top of the file, and not in a section." if within else suggestion(key, KEYS)
        return f"the key {quoted(key)} is unknown.{hint} {if_your_own(key)}"

    def required(self, key: str) -> Any:
        if key not in self.values:
            match = nearest(key, self._unknown)
            example = {"risk_weight": 0.5, "confidence": 0.95}.get(key)
            hint = f' Is "{match}" meant to be it?' if match else f" Add a line such as: {key} = {example}"
            raise self.error(match or key, f'the key "{key}" is missing.{hint}')
        return self.values[key]

    def check_format(self) -> None:
        given = self.values.get("format", FORMAT)
        if _is_number(given) and given > FORMAT:
            raise self.error("format", f"format {given} is newer than format {FORMAT}, read here. Upgrade msplan.")
        if not _is_number(given) or given not in range(1, FORMAT + 1):
            raise self.error("format", f"format is {given!r}; it must be {FORMAT}, or be left out.")

    def check_cells(self, *keys: str) -> None:
        for key in keys:
            if key in self.faults:
                raise self.error(key, self.faults[key])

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
        """Those that are given, as arguments for `Instance.from_arrays`."""
        given = {key: self.values[key] for key in (*FIELDS, *CHOSEN_BY_DATA) if key in self.values}
        for key, value in given.items():
            if key in LARGEST_SETTING:
                self._checked(key, arguments.setting, key, value, LARGEST_SETTING[key])
            elif key in WORDS and not isinstance(value, str):
                raise self.error(key, f"{key} is {value!r}; it must be text in quotes.")
            elif key in SWITCHES:
                self._check_switch(key, value)
            elif key == "meant":
                given[key] = self.meant()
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
        key, value = "stage_names", self.values.get("stage_names", [])
        if not isinstance(value, list) or any(isinstance(name, list | dict) for name in value):
            raise self.error(key, f'stage_names is {value!r}; it must be a list, such as ["2030", "2031"].')
        if value and len(value) != stages:
            raise self.error(key, f"stage_names lists {len(value)}, but the tree ends at stage {stages}.")
        return self._checked(key, arguments.names, "stage", value, len(value))

    def _check_switch(self, key: str, value: object) -> None:
        if not isinstance(value, bool) and (key, value) != ("salvage", "annuity"):
            raise self.error(key, f"{key} is {value!r}; it must be true or false, without quotes.")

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


def file_settings(instance: Instance) -> dict[str, Any]:
    """All that an instance's settings must hold, so that it reads back the same."""
    risk = risk_settings(instance)
    settings = {"format": FORMAT, "name": instance.name} | {key: risk[key] for key in RISK_KEYS}
    if instance.nested or instance.risk_measure != instance.default_risk_measure:
        settings["risk_measure"] = instance.risk_measure
    if instance.salvage or instance.default_salvage:
        settings["salvage"] = instance.salvage
    settings |= {key: getattr(instance, key) for key, default in FIELDS.items() if getattr(instance, key) != default}
    if _bear_other_numbers(instance):
        settings["meant"] = tuple(dict.fromkeys([*instance.meant, "stage_numbers"]))  # msplan writes numbers
    return settings


def _bear_other_numbers(instance: Instance) -> bool:
    """Whether a stage's name or year is the number of another stage."""
    labels = [*enumerate(instance.stage_names, 1), *enumerate(instance.stage_years, 1)]
    numbers = range(1, instance.tree.stages + 1)
    return any(value in numbers and value != t for t, label in labels for value in readings(str(label)))


def risk_settings(instance: Instance) -> dict[str, Any]:
    """Each setting as one number where the stages agree, and otherwise as a list for the stages after the first."""
    later = {key: getattr(instance, key)[1:].tolist() or [0.0] for key in RISK_KEYS}
    settings = {key: values if len(set(values)) > 1 else values[0] for key, values in later.items()}
    return {**settings, "risk_measure": instance.risk_measure}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
