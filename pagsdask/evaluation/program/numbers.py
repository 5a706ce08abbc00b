"""Reads numbers as programs print them, those in Fortran included."""

import re

# Fortran writes 1.5D+03, and drops the letter from an exponent of three digits: 0.15-102.
_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[edq](?P<exponent>[+-]?\d+))?"
    r"|(?P<mantissa>[+-]?\d*\.\d+)(?P<bare_exponent>[+-]\d{3})"
    r"|(?P<word>[+-]?(?:nan|inf(?:inity)?))",
    re.IGNORECASE,
)


def read_number(text: str) -> float | None:
    """None unless `text` is one number and nothing else."""
    found = _NUMBER.fullmatch(text.strip())
    if found is None:
        return None
    exponent = found["exponent"] or found["bare_exponent"] or 0
    return float(found["word"] or f"{found['digits'] or found['mantissa']}e{exponent}")


def read_numbers(line: str) -> list[float]:
    """Empty unless the line holds only numbers. "1,5" could be one or two, so it is neither."""
    words = re.split(r"[,;]?\s+|;", line)
    numbers = [number for number in map(read_number, words) if number is not None]
    return numbers if len(numbers) == len(words) else []
