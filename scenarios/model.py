"""The validated description of a scenario. docs/scenarios.md is its reference."""

import re
from collections.abc import Mapping
from datetime import datetime
from os import PathLike
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from . import bundled
from .errors import choose_from
from .features import FEATURES

FORMAT_VERSION = 1


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


def clock_hour(text: str) -> float:
    """`11:30` as 11.5."""
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)", text)
    if not match or (hour := int(match[1]) + int(match[2]) / 60) > 24:
        raise ValueError(f"{text!r} is no time of day; write it like 11:30.")
    return hour


def _clock(text: str) -> str:
    clock_hour(text)
    return text


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is no time zone; use a name like Europe/Berlin.") from None
    return name


def _series_spec(value: Any) -> Any:
    """A path or a pandas object is short for a mapping that holds only that."""
    if value is None:
        return None
    from .readers import OPTIONS

    if isinstance(value, str | PathLike):
        value = {"file": value}
    elif hasattr(value, "iloc"):
        value = {"data": value}
    if not isinstance(value, Mapping) or ("file" in value) == ("data" in value):
        raise ValueError("give a path, a pandas object, or a mapping with `file` or `data`.")
    known = ["file", "data", "clock_zone", *sorted(OPTIONS)]
    for key in value:
        if key not in known:
            raise ValueError(f"unknown key {key!r}. {choose_from(key, known)}")
    if not isinstance(value.get("file", ""), str | PathLike):
        raise ValueError(f"file is {value['file']!r}; give a path.")
    if "data" in value and not hasattr(value["data"], "iloc"):
        raise ValueError("data takes a pandas Series or DataFrame; use `file` for a path.")
    if "clock_zone" in value:
        _zone(str(value["clock_zone"]))
    # A copy, so that editing the frame later cannot change a scenario behind its fingerprint.
    return {key: item.copy() if key == "data" else item for key, item in value.items()}


def _profile_of(kind: str) -> AfterValidator:
    def check(name: str) -> str:
        known = ("mixed", *bundled.names(kind))
        if name not in known:
            raise ValueError(f"unknown profile {name!r}. {choose_from(name, known)}")
        return name

    return AfterValidator(check)


Size = Annotated[float, Field(ge=0, le=1e9)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Voltage = Annotated[float, Field(gt=0.5, lt=1.5)]
Clock = Annotated[str, AfterValidator(_clock)]
SeriesSpec = Annotated[dict[str, Any] | None, BeforeValidator(_series_spec)]


def _ordered(section: Section, low: str, high: str) -> None:
    below, above = getattr(section, low), getattr(section, high)
    if below >= above:
        raise ValueError(f"{low} ({below}) must be below {high} ({above}); swap or change them.")


def _not_beside_series(section: "Load | PV", *names: str) -> None:
    for name in names:
        default = type(section).model_fields[name].default
        if section.series is not None and getattr(section, name) != default:
            raise ValueError(f"{name} does not apply to a `series`; remove it, or use `scale`.")


class Load(Section):
    profile: Annotated[str, _profile_of("load")] = "mixed"
    annual_kwh: Size = 4500.0
    spread: Share = 0.2
    households: int = Field(1, ge=1, le=10)
    heat_pump_kwh: Size = 0.0
    ev_kwh: Size = 0.0
    series: SeriesSpec = None
    scale: Size = 1.0
    tan_phi: float = Field(0.2, ge=-2, le=2)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        _not_beside_series(
            self, "profile", "annual_kwh", "spread", "households", "heat_pump_kwh", "ev_kwh"
        )
        return self


class PV(Section):
    kwp: Size | None = None
    profile: Annotated[str, _profile_of("pv")] = "mixed"
    series: SeriesSpec = None
    scale: Size = 1.0

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.kwp is None and self.series is None:
            raise ValueError("give `kwp`, or a measured `series`.")
        _not_beside_series(self, "profile")
        return self


class Battery(Section):
    capacity_kwh: Size
    power_kw: Size
    charge_efficiency: Efficiency = 0.9**0.5
    discharge_efficiency: Efficiency = 0.9**0.5
    soc_min: Share = 0.1
    soc_max: Share = 1.0
    soc_initial: Share | None = None

    @model_validator(mode="after")
    def _window(self) -> Self:
        _ordered(self, "soc_min", "soc_max")
        if self.soc_initial is not None and not self.soc_min <= self.soc_initial <= self.soc_max:
            raise ValueError(f"soc_initial ({self.soc_initial}) must lie in soc_min to soc_max.")
        return self


class HomeType(Section):
    load: Load | None = Load()
    pv: PV | None = None
    battery: Battery | None = None
    connection_kw: Positive | None = None


class Home(Section):
    type: str
    bus: int | None = None
    phase: Literal["a", "b", "c", "abc"] = "abc"


class VoltWatt(Section):
    start_pu: Voltage = 1.06
    full_pu: Voltage = 1.10
    min_share: Share = 0.2

    @model_validator(mode="after")
    def _curve(self) -> Self:
        _ordered(self, "start_pu", "full_pu")
        return self


class Inverter(Section):
    mode: Literal["none", "fixed-cos-phi", "cos-phi-p", "q-u", "action"] = "none"
    cos_phi: Efficiency = 0.95
    q_start_pu: Voltage = 1.005
    q_full_pu: Voltage = 1.045
    volt_watt: VoltWatt | None = None
    kva_per_kwp: Positive = 1.1

    @field_validator("volt_watt", mode="before")
    @classmethod
    def _switch(cls, value: Any) -> Any:
        return {} if value is True else None if value is False else value

    @model_validator(mode="after")
    def _curve(self) -> Self:
        _ordered(self, "q_start_pu", "q_full_pu")
        return self


class Period(Section):
    start: Clock
    end: Clock
    import_per_kwh: float


_SPOT_TO_IMPORT = ("import_factor", "fee_per_kwh")
TARIFF_SETTINGS = {
    "A": ("import_per_kwh", "export_per_kwh"),
    "B": ("import_per_kwh", "spot"),
    "C": (*_SPOT_TO_IMPORT, "spot"),
    "time-of-use": ("import_per_kwh", "export_per_kwh", "periods"),
    "net-billing": ("import_per_kwh", "spot"),
    "net-metering": ("import_per_kwh", "credit_share"),
}


class Tariff(Section):
    kind: Literal["A", "B", "C", "time-of-use", "net-billing", "net-metering"] = "C"
    import_per_kwh: float = 0.30
    export_per_kwh: float = 0.08
    spot: SeriesSpec = None
    import_factor: Size = 1.7
    fee_per_kwh: float = 0.0
    periods: tuple[Period, ...] = (Period(start="22:00", end="06:00", import_per_kwh=0.20),)
    credit_share: Share = 0.8
    typical_per_kwh: Positive = 0.1

    @model_validator(mode="after")
    def _no_idle_setting(self) -> Self:
        used = ("kind", "typical_per_kwh", *TARIFF_SETTINGS[self.kind])
        for name, field in type(self).model_fields.items():
            if name not in used and getattr(self, name) != field.default:
                raise ValueError(
                    f"{name} has no effect under kind {self.kind}, which takes "
                    f"{', '.join(used[2:])}; remove it or change `kind`."
                )
        return self


class Forecast(Section):
    kind: Literal["noisy", "perfect", "persistence"] = "noisy"
    pv_error: Share = 0.3
    load_error: Share = 0.3


class Request(Section):
    start: str
    end: str
    power_share: Share

    @field_validator("start", "end", mode="before")
    @classmethod
    def _moment(cls, value: Any) -> str:
        if len(text := str(value)) <= 5:
            return _clock(text)
        try:
            datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(f"write {text!r} like 11:30 or 2016-06-01 11:30.") from None
        return text

    @property
    def daily(self) -> bool:
        return len(self.start) <= 5

    @model_validator(mode="after")
    def _same_form(self) -> Self:
        if self.daily != (len(self.end) <= 5):
            raise ValueError("give start and end both with a date, or both without.")
        return self


class Reward(Section):
    bill: Size = 1.0
    unused_pv_per_kwh: Size = 0.02
    voltage_per_pu_h: Size = 50.0
    voltage_doubling_pu: Positive = 0.02
    v_min_pu: Voltage = 0.95
    v_max_pu: Voltage = 1.05
    wear_per_kwh: Size = 0.0
    overload_per_h: Size = 0.0

    @model_validator(mode="after")
    def _band(self) -> Self:
        _ordered(self, "v_min_pu", "v_max_pu")
        return self


class Scenario(Section):
    """Everything that defines a task. Make one with `load_scenario`."""

    format_version: int = FORMAT_VERSION
    name: str = "custom"
    description: str = ""

    grid: Any = Field("single-home", repr=False)
    three_phase: bool | None = None
    source_pu: Voltage | None = None
    generators: Literal["keep", "drop"] = "keep"

    home_types: dict[str, HomeType] = Field(min_length=1)
    homes: tuple[Home, ...] = ()
    inverter: Inverter = Inverter()
    tariff: Tariff = Tariff()
    forecast: Forecast = Forecast()
    requests: tuple[Request, ...] = ()
    reward: Reward = Reward()

    step_minutes: int = Field(15, ge=1, le=60)
    episode_hours: Positive | None = None
    zone: Annotated[str, AfterValidator(_zone)] = bundled.ZONE
    align: Literal["time", "calendar"] = "time"
    action_mode: Literal["meter", "power"] = "meter"
    observation: tuple[str, ...] = Field(FEATURES, min_length=1)
    seed: int = Field(0, ge=0)
    baselines: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @field_validator("grid")
    @classmethod
    def _grid(cls, value: Any) -> Any:
        if isinstance(value, str | PathLike):
            return str(value)
        if type(value).__name__ != "pandapowerNet":
            raise ValueError("give a bundled feeder's name, a JSON file or a pandapower net.")
        return value

    @field_validator("step_minutes")
    @classmethod
    def _divides_day(cls, minutes: int) -> int:
        if 1440 % minutes:
            raise ValueError(f"{minutes} does not divide a day; use 1, 5, 10, 15, 30 or 60.")
        return minutes

    @field_validator("observation")
    @classmethod
    def _features(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in FEATURES:
                raise ValueError(f"unknown feature {name!r}. {choose_from(name, FEATURES)}")
        return names

    @field_validator("homes", mode="before")
    @classmethod
    def _type_names(cls, homes: Any) -> Any:
        if isinstance(homes, list | tuple):
            return [{"type": home} if isinstance(home, str) else home for home in homes]
        return homes

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for i, home in enumerate(self.homes):
            if home.type not in self.home_types:
                remedy = choose_from(home.type, self.home_types)
                raise ValueError(f"homes[{i}].type: unknown type {home.type!r}. {remedy}")
            if (home.bus is None) != (self.homes[0].bus is None):
                raise ValueError(f"homes[{i}].bus: give a bus for every home, or for none.")
            if home.bus is None and home.phase != "abc":
                raise ValueError(f"homes[{i}].phase: give the home's `bus` too.")
        steps = (self.episode_hours or 24) * 60 / self.step_minutes
        if abs(steps - round(steps)) > 1e-9 or steps < 0.5:
            raise ValueError("episode_hours: make it a whole number of steps.")
        return self
