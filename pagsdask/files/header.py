"""Matches the headings of a table of trials, as people write them, to the names of a problem."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from pagsdask.checks import suggestion
from pagsdask.files.csv_out import unguarded

MARGIN = "margin: "
"""Starts the heading of a constraint that is an expression."""
_BOOKKEEPING = re.compile(
    r"(trial_)?(trial|fun\d*|residual\d+|feasible|status|phase|number|iteration|subproblem|worker|start"
    rf"|duration|error|folder|on_front|draws|reports|predicted_fun|{MARGIN}.*)"
)
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$|\s+/\s+\S+\s*$")


def is_bookkeeping(heading: str) -> bool:
    """Whether `Result.to_dataframe` writes such a column for something that is no variable or output."""
    return bool(_BOOKKEEPING.fullmatch(heading))


def match_names(headings: Sequence[str], names: Sequence[str], chosen: Mapping[str, str]) -> list[str]:
    """The headings, with each one that stands for one of `names` replaced by that name.

    First comes what the user has `chosen`, then the exact name, the name in another case or spacing, and
    last the name followed by a unit, as in "Mass (kg)".
    """
    exact = [unguarded(heading).strip() for heading in headings]
    alike = [folded(heading) for heading in headings]
    found: dict[str, int] = {}
    for name, heading in chosen.items():
        places = _places(exact, heading.strip()) or _places(alike, folded(heading))
        if not places and name not in exact:
            raise ValueError(
                f"known_columns names {heading!r}, which is no column.{suggestion(heading, exact)}"
            )
        found |= _only(name, places, headings)
    unitless = [folded(without_unit(heading)) for heading in headings]
    for forms in (exact, alike, unitless):
        for name in (name for name in names if name not in found):
            places = _places(forms, name.strip() if forms is exact else folded(name))
            if not (places := [place for place in places if place not in found.values()]):
                continue
            rivals = [other for other in names if other != name and folded(other) == folded(name)]
            if rivals and forms is not exact:
                raise ValueError(f"{name!r} is much like {rivals[0]!r}, so the header must spell it exactly.")
            found |= _only(name, places, headings)
    matched = [f"unused {heading}" if heading in found else heading for heading in headings]
    for name, place in found.items():
        matched[place] = name
    return matched


def mentions(headings: Sequence[str], chosen: Mapping[str, str]) -> set[str]:
    """The folded names that these headings could stand for."""
    forms = {folded(form) for heading in headings for form in (heading, without_unit(heading))}
    return forms | {folded(name) for name, heading in chosen.items() if folded(heading) in forms}


def without_unit(heading: str) -> str:
    return _UNIT.sub("", unicodedata.normalize("NFKC", heading[:200]))


def loose(text: str) -> str:
    """Text without the differences that people do not see: of case, of spaces and of Unicode form."""
    visible = re.sub("[\u200b-\u200d\u2060\ufeff]", "", unguarded(text)).replace("’", "'")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


def folded(name: str) -> str:
    return re.sub("[ _-]+", "_", loose(name))


def _places(forms: list[str], wanted: str) -> list[int]:
    return [place for place, form in enumerate(forms) if form == wanted]


def _only(name: str, places: list[int], headings: Sequence[str]) -> dict[str, int]:
    if len(places) > 1:
        first, second = places[:2]
        choose = f', or give known_columns={{"{name}": "{headings[first]}"}}' * (
            headings[first] != headings[second]
        )
        raise ValueError(f"columns {first + 1} and {second + 1} are both {name!r}. Remove one{choose}.")
    return {name: places[0]} if places else {}
