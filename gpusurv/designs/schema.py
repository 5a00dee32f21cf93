"""The design file's format. docs/formats.md describes it. What came after version 1 has
defaults."""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0)]
Error = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1)]
Day = Annotated[datetime.date, AfterValidator(str)]  # Checked as a date, and kept as text.


class Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class Dependence(Record):
    kind: Literal["none", "ar", "block"]
    lag1: float
    p: Probability
    ar: tuple[float, ...]
    spread: Positive
    block: Positive
    chosen: bool


class Covariate(Record):
    name: str
    centre: float
    values: list[float | None]


class Asked(Record):
    harmonics: Annotated[int, Field(ge=0, le=24)] | None = None
    trend: bool | None = None
    weekdays: bool | None = None
    dependence: Literal["none", "ar", "block"] | None = None


class Usual(Record):
    ratios: Annotated[tuple[Positive, ...], Field(min_length=12)]
    growth: Annotated[float, Field(ge=-20, le=20)]
    spread: Positive
    spreads: tuple[Positive, ...]
    peaks: tuple[Positive, ...] = ()
    epidemics: tuple[tuple[Day, Day], ...]
    suppressed: tuple[tuple[Day, Day], ...]

    @model_validator(mode="after")
    def _one_for_each_ratio(self) -> Self:
        if {len(self.spreads), len(self.peaks or self.spreads)} != {len(self.ratios)}:
            raise ValueError("there must be as many spreads and peaks as ratios")
        return self


class Stream(Record):
    name: str
    harmonics: Annotated[int, Field(ge=0, le=24)]
    weekdays: bool
    trend: bool
    coefficients: dict[str, float]
    errors: list[float]
    size: Positive | None
    log_likelihood: float
    dependence: Dependence
    counts: Annotated[list[Error | None], Field(min_length=1)]
    left_out: list[Annotated[int, Field(ge=0)]]
    population: list[Positive] | None
    own_holidays: tuple[str, ...] = ()
    covariates: list[Covariate] = []
    usual: Usual | None = None
    changes: tuple[Day, ...] = ()
    steps: tuple[tuple[Day, Day], ...] = ()


class Baseline(Record):
    frequency: Literal["daily", "weekly", "monthly"]
    first: datetime.date
    family: Literal[
        "auto", "poisson", "negbin", "binomial", "zip", "compoisson", "lognormal", "empirical"
    ]
    reading: dict[str, Any]
    count_columns: list[str] = []
    asked: Asked = Asked()
    holidays: str | list[datetime.date] | None = None
    holiday_dates: dict[str, list[datetime.date]] = {}
    streams: Annotated[list[Stream], Field(min_length=1)]


class Target(Record):
    arl0: float | None = None
    probability: float | None = None
    within: int | None = None
    change_at: int | None = None
    hazard: float | None = None


class OperatingPoint(Record):
    limits: tuple[float, ...]
    arl0: float | None
    arl0_se: float | None
    probability: float | None


class SmallestRise(Record):
    cases: Positive
    level: Error
    noise_allows: Positive


class Member(Record):
    name: str
    limit: float
    arl0: float
    arl0_se: float
    first: float


class Design(Record):
    arl0: Annotated[float, Field(ge=1)] | None
    arl0_se: Error | None
    probability: Probability | None
    probability_se: Error | None
    censored: int
    arl0_range: tuple[Positive, Positive] | None
    guarantee: Probability | None
    discretisation: float | None
    replications: int
    precision: float | None
    seed: int | None
    backend: str
    season_start: Annotated[int, Field(ge=0)] | Literal["random"]
    simulated_limit: float | None = None
    alarm_at: Annotated[int, Field(ge=1)] | None = None
    chart: dict[str, Any]
    target: Target
    below: OperatingPoint | None
    textbook: OperatingPoint | None
    members: list[Member]
    smallest_rise: SmallestRise | None = None
    model: dict[str, Any]
    truth: dict[str, Any] | None
    baseline: Baseline | None
    details: dict[str, Any] | None = None


class File(Record):
    """`each` says that the designs are one for each stream, even if only one is left."""

    format: Literal["gpusurv-design"]
    version: int
    written_by: str
    each: bool
    skipped: dict[str, str]
    designs: Annotated[list[Design], Field(min_length=1)]
