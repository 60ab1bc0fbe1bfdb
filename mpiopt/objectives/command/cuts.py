"""Telling whether a pattern's match takes only a part of a number, as `[\\d.]+` does of 1.5E-03."""

import re

REACH = 100
"""Characters on each side of a match within which its number must begin and end."""

# A hyphen after a letter, a digit or another hyphen is no sign, and a point after one of those or another
# point begins no number. Fortran writes no letter before an exponent of three digits.
_SIGN = r"(?:(?<![^\W_])(?<!-)[-\N{MINUS SIGN}])?"
_EXPONENT = r"(?:\.?[edq][-+\N{MINUS SIGN}]?\d+)?"
_NUMBER = re.compile(
    rf"{_SIGN}(?:\d*\.\d+[-+]\d{{3}}(?![\d.])|(?:\d+(?:\.\d+)?|(?<![\w.])\.\d+){_EXPONENT})", re.IGNORECASE
)
# A decimal comma, or commas between thousands. Only what stands alone after a label is told from a list.
_WITH_COMMAS = re.compile(
    rf"(?<=[ \t=:]){_SIGN}(?:\d{{1,3}}(?:,\d{{3}})+(?:\.\d+)?|\d+,\d+){_EXPONENT}(?![.,]?\d)", re.IGNORECASE
)


def cut_number(match: re.Match[str], spans: list[tuple[int, int]]) -> str | None:
    """Return a number that one of a match's spans begins or ends within, if there is one.

    Spans that touch are fields of a fixed width, and a pattern that spells out the sign means to drop it.
    """
    text, pattern = match.string, match.re.pattern
    starts, ends = {start for start, _ in spans}, {end for _, end in spans}
    for edge in sorted(starts ^ ends):
        for shape in (_NUMBER,) if "," in pattern else (_NUMBER, _WITH_COMMAS):
            for number in shape.finditer(text, max(0, edge - REACH), edge + REACH):
                only_sign = edge in starts and text[number.start() : edge] == "-" and "-(" in pattern
                if number.start() < edge < number.end() and not only_sign:
                    return number[0]
    return None
