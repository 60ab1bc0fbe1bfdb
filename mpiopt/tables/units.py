"""The units that headers state, as far as is needed to tell whether two of them agree."""

import math
import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

_PREFIXES = dict(zip("pnu\u03bcmcdhkMG", (-12, -9, -6, -6, -3, -2, -1, 2, 3, 6, 9), strict=True))
_WORD_PREFIXES = {"nano": -9, "micro": -6, "milli": -3, "centi": -2, "kilo": 3}
_SYMBOLS = {symbol: (1.0, {symbol: 1}) for symbol in "m s g mol A V W J N Pa K ohm S".split()} | {  # noqa: SIM905
    "l": (1e-3, {"m": 3}),
    "L": (1e-3, {"m": 3}),
    "M": (1e3, {"mol": 1, "m": -3}),
    "Hz": (1.0, {"s": -1}),
    "bar": (1e5, {"Pa": 1}),
    "cal": (4.184, {"J": 1}),
    "\u03a9": (1.0, {"ohm": 1}),
}
"""Those that take a prefix: the size, and the powers of the base units."""
_WORDS = {
    word: unit
    for words, unit in {
        "sec second": (1.0, {"s": 1}),
        "min minute": (60.0, {"s": 1}),
        "h hr hour": (3600.0, {"s": 1}),
        "d day": (86400.0, {"s": 1}),
        "wk week": (604800.0, {"s": 1}),
        "yr year": (31557600.0, {"s": 1}),
        "meter metre": (1.0, {"m": 1}),
        "ft foot feet": (0.3048, {"m": 1}),
        "in inch inches": (0.0254, {"m": 1}),
        "liter litre": (1e-3, {"m": 3}),
        "cfs": (0.3048**3, {"m": 3, "s": -1}),
        "gram": (1.0, {"g": 1}),
        "lb": (453.59237, {"g": 1}),
        "atm": (101325.0, {"Pa": 1}),
        "psi": (6894.757293168, {"Pa": 1}),
        "volt": (1.0, {"V": 1}),
        "ohm": (1.0, {"ohm": 1}),
        "kelvin": (1.0, {"K": 1}),
        "c degc celsius": (1.0, {"degC": 1}),
        "f degf fahrenheit": (1.0, {"degF": 1}),
        "rad radian": (1.0, {"rad": 1}),
        "deg degree": (math.pi / 180, {"rad": 1}),
        "% percent": (1e-2, {}),
        "ppm": (1e-6, {}),
        "ppb": (1e-9, {}),
    }.items()
    for word in words.split()
}
_TEMPERATURES = ({"K": 1}, {"degC": 1}, {"degF": 1})
_MULTIPLE = re.compile(r"(\d+(?:\.\d+)?(?:e-?\d+)?) ?(?=[^\W\d_])")
_FACTOR = re.compile(r"\s*(/|per )?[\s*.\u00b7]*(?:1|([^\W\d_]+|%)(?:\^|\*\*)?(-?\d)?)\s*")
_NO_UNIT = re.compile(
    r"(?i:[vi])\((?:[^VA]|in)\)|.*[(\[](?i:obs|observed|meas|measured|exp|sim|simulated|model|calc|mean|avg)[)\]]"
)
"""A node of a circuit, or where a column comes from."""
_BRACKETS = re.compile(r"(\s?)[(\[]([^()\[\]]{1,20})[)\]]\s*\Z")


class Unit(NamedTuple):
    """A multiple of a product of base units."""

    size: float
    powers: dict[str, int]


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """Return a unit, or None if any part of it is unknown.

    >>> parse_unit("km h-1") == parse_unit("km/hour"), parse_unit("min"), parse_unit("bushel")
    (True, Unit(size=60.0, powers={'s': 1}), None)
    """
    text = normalize("NFKC", text).replace("\u2212", "-").strip()
    text = re.sub(r"(?i)(?:\u00b0|deg(?:rees?)?)[ _]?(?=[cf])", "deg", text).replace("\u00b0", "deg")
    size, powers, position = 1.0, Counter[str](), 0
    if multiple := _MULTIPLE.match(text):
        size, position = float(multiple[1]), multiple.end()
    while match := _FACTOR.match(text, position):
        if (factor := _named(match[2]) if match[2] else (1.0, {})) is None or position > 40:
            return None
        power, position = int(match[3] or 1) * (-1 if match[1] else 1), match.end()
        size *= factor[0] ** power
        powers.update({base: exponent * power for base, exponent in factor[1].items()})
    whole = 0 < position == len(text) and 0 < size < math.inf
    return Unit(size, {base: power for base, power in powers.items() if power}) if whole else None


def _named(word: str) -> tuple[float, dict[str, int]] | None:
    if word in _SYMBOLS:
        return _SYMBOLS[word]
    if word[0] in _PREFIXES and word[1:] in _SYMBOLS and word != "ds":
        size, powers = _SYMBOLS[word[1:]]
        return size * 10.0 ** _PREFIXES[word[0]], powers
    word = word.lower()
    prefix = next((prefix for prefix in _WORD_PREFIXES if word.startswith(prefix)), "")
    word = word.removeprefix(prefix)
    found = _WORDS.get(word) or (_WORDS.get(word.removesuffix("s")) if len(word) > 2 else None)
    return found and (found[0] * 10.0 ** _WORD_PREFIXES.get(prefix, 0), found[1])


def seconds_in(text: str) -> float | None:
    """Return the length of a unit of time or of a multiple such as "6 h", or None for any other text."""
    return unit.size if (unit := parse_unit(text)) and unit.powers == {"s": 1} else None


def size_ratio(ours: str, theirs: str) -> float | None:
    """Return how many of the second unit make one of the first, or None if that is not known.

    >>> size_ratio("l/s", "m3 s-1"), size_ratio("m AOD", "m aod"), size_ratio("ppm", "mg/l")
    (0.001, 1.0, None)
    """
    if (one := parse_unit(ours)) and (other := parse_unit(theirs)):
        if one != other and ours.lower() == theirs.lower() and (ours.isupper() or theirs.isupper()):
            return None  # ML may be millilitres in capitals
        return float(f"{one.size / other.size:.15g}") if one.powers == other.powers else None
    return 1.0 if "".join(ours.casefold().split()) == "".join(theirs.casefold().split()) else None


def units_to_compare(names: tuple[str, str], stated: tuple[str, str]) -> tuple[str, str]:
    """Return two columns' units. Where one states none, its name's end counts, if the two are of one kind.

    >>> [units_to_compare(names, ("", "")) for names in (("Q_cfs", "flow_m3s"), ("x_m", "x_s"))]
    [('cfs', 'm3/s'), ('', '')]
    """
    one, other = (unit or _unit_at_end(name) for name, unit in zip(names, stated, strict=True))
    # Single letters, as in h_m and h_s, are more often subscripts.
    convertible = len(one + other) > 2 and size_ratio(one, other)
    temperatures = are_temperatures(one, other) and "temp" in "".join(names).lower()
    if one and other and (convertible or temperatures):
        return one, other
    # Beside a stated unit, the brackets of "Q(gpm)" hold one too. Otherwise they may hold an argument.
    one, other = (unit or _bracketed(name) for name, unit in zip(names, stated, strict=True))
    return (one, other) if any(stated) else stated


def _bracketed(name: str) -> str:
    brackets = _BRACKETS.search(name)
    return brackets[2] if brackets and brackets[2][0].isalpha() and not _NO_UNIT.fullmatch(name) else ""


def _unit_at_end(name: str) -> str:
    """Return the unit in a name such as "minutes", "depth in cm" or "NO3_mg_per_L"."""
    words = [word for word in re.split(r"[_\s]+", name) if word != "per"]
    for start in range(len(words) > 1 or len(name) < 3, len(words)):
        unit = re.sub(r"(?<=[a-z]\d)(?=[a-z])", "/", "/".join(words[start:]))
        if (
            not unit.startswith(("in/", "1"))
            and unit != "in"
            and (found := parse_unit(unit))
            and found.powers
        ):
            return unit
    return ""


def are_temperatures(*units: str) -> bool:
    """Tell whether all are scales of temperature, which a factor does not convert."""
    return all((unit := parse_unit(text)) and unit.powers in _TEMPERATURES for text in units)


def scaled_unit(unit: str, scale: float | None) -> str:
    """Return the unit of numbers that have been multiplied by `scale`."""
    return f"{1 / scale:.4g} {unit}" if unit and scale and scale != 1 else unit


@lru_cache(maxsize=1024)
def unit_in(name: str) -> str:
    """Return the unit that a column's name states, or nothing.

    >>> [unit_in(name) for name in ("flow (m3/s)", "t[h]", "Freq/Hz", "time_min", "v(out)", "T_min")]
    ['m3/s', 'h', 'Hz', 'min', '', '']
    """
    if _NO_UNIT.fullmatch(name.strip()):
        return ""
    name = re.sub(r"(?<=\S) \([^()]*S/N[^()]*\)\Z", "", name)  # a logger's serial number
    brackets = _BRACKETS.search(name)
    if brackets and parse_unit(brackets[2]) and not brackets[2].isdigit():
        return brackets[2].strip()
    bare = name[: brackets.start()] if brackets else name
    if (
        suffix := re.fullmatch(r"(?:[^/,]+(?:/|, )|(?i:t|time|zeit) in |(?i:time)_)(.+)", bare)
    ) and parse_unit(suffix[1]):
        return suffix[1].strip()
    return brackets[2].strip() if brackets and brackets[1] else ""


def looks_like_unit(cell: str) -> bool:
    """Tell whether a cell under a name is rather its unit than a part of the name."""
    text = cell.strip().lstrip("#")
    return bool(re.fullmatch(r"[(\[].*[)\]]|.*[/%^\u00b0].*|-+|(?i:units?):?", text) or parse_unit(text))
