"""Knuth's lagged Fibonacci generator in its 1997 form, on which the numbering of GKLS functions rests."""

from collections.abc import Iterator

MODULUS = 2**52
LONG_LAG = 100
SHORT_LAG = 37
BLOCK = 1009


def blocks(seed: int) -> Iterator[list[float]]:
    """Yield the stream of fractions in [0, 1), in blocks of 1009."""
    stream = _first_terms(seed)
    while True:
        for _ in range(BLOCK):
            stream.append((stream[-LONG_LAG] + stream[-SHORT_LAG]) % MODULUS)
        yield [term / MODULUS for term in stream[:BLOCK]]
        del stream[:BLOCK]


def _first_terms(seed: int) -> list[int]:
    terms = [2 * (seed + 2)]
    while len(terms) < LONG_LAG:
        doubled = 2 * terms[-1]
        terms.append(doubled - (MODULUS - 2) if doubled >= MODULUS else doubled)
    terms[1] += 1
    terms += [0] * (LONG_LAG - 1)
    for digit in f"{seed:b}"[::-1] + "0" * 69:
        _square(terms)
        if digit == "1":
            _shift(terms)
    return terms[SHORT_LAG:LONG_LAG] + terms[:SHORT_LAG]


def _square(terms: list[int]) -> None:
    """Square the polynomial that the terms stand for, and reduce it by the recurrence."""
    top, gap = 2 * LONG_LAG - 2, LONG_LAG - SHORT_LAG
    terms[::2] = terms[:LONG_LAG]
    for j in range(top, gap, -2):
        terms[top + 1 - j] = terms[j] & ~1
    for j in range(top, LONG_LAG - 1, -1):
        if terms[j] & 1:
            terms[j - gap] = (terms[j - gap] + terms[j]) % MODULUS
            terms[j - LONG_LAG] = (terms[j - LONG_LAG] + terms[j]) % MODULUS


def _shift(terms: list[int]) -> None:
    """Multiply that polynomial by its variable."""
    terms[1 : LONG_LAG + 1] = terms[:LONG_LAG]
    terms[0] = terms[LONG_LAG]
    if terms[0] & 1:
        terms[SHORT_LAG] = (terms[SHORT_LAG] + terms[0]) % MODULUS
