"""The ways by which a point reaches a program: its arguments, its templates and its environment."""

import difflib
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pagsdask.evaluation.program.files import Template
from pagsdask.evaluation.program.placeholders import BUILT_IN, WORD, Placeholders, as_text, formatted
from pagsdask.problem.space import Space
from pagsdask.problem.variables import Choice, Integer

# How alike two names must be for one to pass as a slip: "thicknes" is, and "r3" beside "r1" is not.
_ALIKE = 0.85


@dataclass(frozen=True)
class Wiring:
    command: Sequence[str]
    templates: Sequence[Template]
    env: Mapping[str, str]

    def names(self, placeholders: Placeholders) -> set[str]:
        """The names of all the placeholders that are used."""
        return {name for _, name, _ in self._uses(placeholders)}

    def arguments(self, placeholders: Placeholders, values: Mapping[str, Any]) -> list[str]:
        filled = (placeholders.fill_argument(part, values) for part in self.command)
        arguments = [part for part in filled if part is not None]
        if not self.names(placeholders) & set(placeholders.variables):
            arguments += [as_text(values.get(name, "")) for name in placeholders.variables]
        return arguments

    def environment(self, placeholders: Placeholders, values: Mapping[str, Any]) -> dict[str, str]:
        filled = {name: placeholders.fill_argument(text, values) for name, text in self.env.items()}
        return {name: text for name, text in filled.items() if text is not None}

    def check(self, placeholders: Placeholders, samples: Mapping[str, Sequence[Any]]) -> None:
        """Refuse a placeholder that cannot be filled in, and a template that has none."""
        for where, name, form in self._uses(placeholders):
            for value in samples[name] if name in samples else [BUILT_IN[name]]:
                try:
                    formatted(name, form, value)
                except ValueError as error:
                    raise ValueError(f"in {where}, {error}") from None
        slips = dict(self._slips(placeholders.variables))
        for template in self.templates:
            if not placeholders.in_template(template.text):
                example = placeholders.variables[0]
                raise ValueError(
                    f"the template {template.name} names no variable.{''.join(slips.values())} Write "
                    f"{{{example}}} where the value of {example} goes, or list the file in inputs."
                )
        for slip in slips.values():
            warnings.warn(f"{slip.strip()} It is left as it is.", stacklevel=1)

    def check_use(self, placeholders: Placeholders, variables: Sequence[str]) -> None:
        """Refuse if one of these variables never reaches the program."""
        used = self.names(placeholders) & set(placeholders.variables)
        for name in variables:
            if used and name not in used:
                slip = dict(self._slips(placeholders.variables)).get(name, "")
                raise ValueError(
                    f"the program never gets the variable {name}.{slip} Write {{{name}}} in an argument or a "
                    "template."
                )

    def _uses(self, placeholders: Placeholders) -> Iterator[tuple[str, str, str | None]]:
        for where, texts in (("the command", self.command), ("env", self.env.values())):
            for text in texts:
                yield from ((where, *use) for use in placeholders.in_argument(text))
        for template in self.templates:
            yield from ((template.name, *use) for use in placeholders.in_template(template.text))

    def _slips(self, variables: Sequence[str]) -> Iterator[tuple[str, str]]:
        """Each variable that a template seems to misspell, with a sentence that says so."""
        lower = {name.lower(): name for name in variables}
        for template in self.templates:
            words = re.findall(rf"\{{([ \t]*{WORD}[ \t]*)[:}}]", template.text)
            for word in sorted(set(words) - {*variables, *BUILT_IN}):
                for near in difflib.get_close_matches(word.strip().lower(), lower, 1, _ALIKE):
                    yield lower[near], f" {template.name} has {{{word}}}, which is not {{{lower[near]}}}."


def samples_of(space: Space) -> dict[str, list[Any]]:
    """For each variable, values of every type that it can have."""
    return {
        name: list(kind.values)
        if isinstance(kind, Choice)
        else [(int if isinstance(kind, Integer) else float)(kind.low)]
        for name, kind in zip(space.names, space.variables, strict=True)
    }
