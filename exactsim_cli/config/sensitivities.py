"""An entry of `sensitivities`, and the keys of a config in which a derivative can be taken."""

import re
from collections.abc import Iterator, Mapping, Set
from typing import Annotated, Any

from pydantic import Field

from exactsim_cli.expressions.parser import NAME
from exactsim_cli.fields import FieldError, Positive, Section, keyword, listed, requires
from exactsim_cli.wording import shortened, suggestion

_SECTIONS = ("params", "curves", "model", "factors", "correlation", "horizon")
_WORD_KEYS, _WORDS = ("type", "interpolation"), ("auto", "absorb", "reflect", "inf", "-inf")
_MOST_SUGGESTED = 30


class SensitivitySection(Section):
    to: Annotated[
        list[str],
        listed,
        requires(lambda keys: len(keys) in (1, 2), "give one key, or two for a second derivative"),
    ] = Field(description="A dotted key such as model.x0, or two of them.")
    bump: Positive | None = Field(None, description="The step in each key, where differences are taken.")


def movable_keys(resolved: Mapping[str, Any]) -> dict[str, float | str]:
    """Each dotted key of a resolved config that holds a number or an expression, with that."""

    def leaves(key: str, value: Any) -> Iterator[tuple[str, float | str]]:
        if isinstance(value, Mapping | list):
            for inner, item in value.items() if isinstance(value, Mapping) else enumerate(value):
                yield from leaves(f"{key}.{inner}", item)
        elif not (isinstance(value, str) and (value in _WORDS or key.rpartition(".")[2] in _WORD_KEYS)):
            yield key, value

    return dict(leaf for key in _SECTIONS if key in resolved for leaf in leaves(key, resolved[key]))


def check_keys(sensitivities: Mapping[str, SensitivitySection], resolved: Mapping[str, Any]) -> None:
    """Refuse a key that the config does not have."""
    movable = movable_keys(resolved)
    for name, section in sensitivities.items():
        for key in (key for key in section.to if key not in movable):
            longer = [other for other in movable if other.endswith(f".{key}") or other.startswith(f"{key}.")]
            hint = (
                f"did you mean '{longer[0]}'?"
                if longer
                else suggestion(key, list(movable)[-_MOST_SUGGESTED:])
            )
            raise FieldError(
                ("sensitivities", name), f"the config has no number at '{shortened(key)}'; {hint}"
            )


def with_links(resolved: dict[str, Any], written: Mapping[str, Any], names: Set[str]) -> dict[str, Any]:
    """The resolved config, with its text in place of each number that was written in terms of these names.

    A derivative in a parameter follows it into every key that uses it, so those links have to be kept.
    """

    def linked(value: Any, text: Any) -> Any:
        if isinstance(value, dict) and isinstance(text, Mapping):
            texts = {**{keyword(key): item for key, item in text.items()}, **text}
            return {key: linked(item, texts.get(key)) for key, item in value.items()}
        if isinstance(value, list) and isinstance(text, list) and len(value) == len(text):
            return list(map(linked, value, text))
        is_linked = isinstance(text, str) and not names.isdisjoint(re.findall(rf"(?<![\w.]){NAME}", text))
        return text if is_linked and isinstance(value, float) else value

    return resolved | {
        key: linked(resolved[key], written.get(key)) for key in (*_SECTIONS, "times") if key in resolved
    }
