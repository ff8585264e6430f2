"""Units of power, energy and price, from an option or from a file's own words."""

import re
from dataclasses import dataclass, field
from typing import Literal

_PREFIX = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CENTS = r"(?:euro?|€ ?)?(?:ct|cts|cents?)|¢|pence|öre|øre|ore|gr|rp|rappen|snt"
_MONEY = r"[€$£]|euros?|eur|usd|gbp|chf|pln|zł|dkk|sek|nok|kr|czk|huf|ron|bgn|aud|nzd|cad|jpy|inr"
_PER = r"(?:/|\b(?:per|pro|je|par)\b)"
_UNIT = re.compile(rf"(?:(?P<per>{_PER})\s*|(?<![^\W\d]))(?P<prefix>[kmg]?)w(?P<hour>h?)\b(?!\.\w)")
_COUNTER = r"cumulative|cumulated|counter|kumuliert|zählerstand|zaehlerstand|meterstand"
_ALONE = re.compile(rf"(?:(?:[a-z]{{3}}|[cp]|{_CENTS}|{_MONEY})?\s*{_PER}\s*[kmg]?wh|[kmg]?wh?)")


@dataclass(frozen=True)
class Unit:
    quantity: Literal["power", "energy", "price"]
    factor: float  # to kW, kWh or currency per kWh
    cumulative: bool = field(default=False, compare=False)
    currency: str = field(default="", compare=False)
    text: str = field(default="", compare=False)


def parse_unit(text: str) -> Unit:
    """The unit that the `unit` option names."""
    unit = unit_in(text) if is_unit(text) else None
    if unit is None:
        raise ValueError(
            f"unit {text!r} is not known; use W, kW, MW, Wh, kWh, MWh, a counter such as "
            "'kWh, cumulative', or a price such as EUR/MWh, EUR/kWh or ct/kWh"
        )
    return unit


def is_unit(text: str) -> bool:
    """Whether the text is a unit and nothing else."""
    bare = re.sub(rf"{_COUNTER}|[\[\](),_]", " ", text.casefold()).strip()
    return bool(_ALONE.fullmatch(bare))


def unit_in(label: str) -> Unit | None:
    """The one unit that a heading names, or None."""
    text = label.casefold().replace("_", " ")
    found = list(_UNIT.finditer(text))
    # A lone "w" is also a word, so it yields to any longer unit.
    found = [match for match in found if match[0] != "w"] or found
    if len({match[0] for match in found}) != 1 or re.search(r"\bmWh?\b", label):
        return None
    match = found[0]
    factor = _PREFIX[match["prefix"]]
    if re.match(rf"\s*{_PER}(?!\s*(\d+\s*min|interval))", text[match.end() :]):
        return None  # W/m², kWh/kWp
    cents = re.search(rf"(?<!\w)({_CENTS})(?!\w)|\b[cp]\s*{_PER}", text)
    if match["per"] and not match["hour"]:
        return None
    money = re.search(rf"(?<!\w)({_MONEY})(?!\w)", text)
    priced = re.search(r"price|preis|prijs|prix|pris|cena|precio|prezzo|cost|rate\b", text)
    if match["per"] and not (cents or money or priced or is_unit(label)):
        return None  # g CO2/kWh, or "Consumption / kWh"
    if match["per"] or (match["hour"] and money):
        currency = money[0] if money else ""
        return Unit("price", (0.01 if cents else 1.0) / factor, False, currency, label)
    if priced:
        return None
    counter = bool(re.search(_COUNTER, text))
    return Unit("energy" if match["hour"] else "power", factor, counter, "", label)
