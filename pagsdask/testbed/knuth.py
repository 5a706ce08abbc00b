"""Knuth's lagged Fibonacci generator with its 1997 seeding.

No library offers this seeding, and only it gives the GKLS functions that the literature numbers.
"""

from collections.abc import Iterator

_MODULUS = 2**52
_LONG_LAG = 100
_SHORT_LAG = 37
_BLOCK = 1009


def blocks(seed: int) -> Iterator[list[float]]:
    """Endless blocks of 1,009 numbers in [0, 1)."""
    terms = _initial_state(seed)
    while True:
        for _ in range(_BLOCK):
            terms.append((terms[-_LONG_LAG] + terms[-_SHORT_LAG]) % _MODULUS)
        yield [term / _MODULUS for term in terms[:_BLOCK]]
        terms = terms[_BLOCK:]


def _initial_state(seed: int) -> list[int]:
    """Raise z to a power set by the seed, modulo z¹⁰⁰ + z³⁷ + 1; `u` holds the coefficients."""
    last = 2 * _LONG_LAG - 2
    gap = _LONG_LAG - _SHORT_LAG
    u = [0] * (last + 1)
    term = 2 * (seed + 2)
    for j in range(_LONG_LAG):
        u[j] = term
        term *= 2
        if term >= _MODULUS:
            term -= _MODULUS - 2
    u[1] += 1
    for place in range(seed.bit_length() + 69):
        u[::2] = u[:_LONG_LAG]
        for j in range(last, gap, -2):
            u[last + 1 - j] = u[j] & ~1
        for j in range(last, _LONG_LAG - 1, -1):
            if u[j] & 1:
                u[j - gap] = (u[j - gap] + u[j]) % _MODULUS
                u[j - _LONG_LAG] = (u[j - _LONG_LAG] + u[j]) % _MODULUS
        if seed >> place & 1:
            u[: _LONG_LAG + 1] = [u[_LONG_LAG - 1], *u[:_LONG_LAG]]
            if u[0] & 1:
                u[_SHORT_LAG] = (u[_SHORT_LAG] + u[0]) % _MODULUS
    return u[_SHORT_LAG:_LONG_LAG] + u[:_SHORT_LAG]
