"""What phaseless data leave undetermined beyond each frame's global phase. Scores and reports forgive just that."""

from collections.abc import Mapping
from typing import Any, Self

from recon.frozen import frozen

_KEY, _SCALE, _RAMP = "undetermined", "scale", "phase ramp"


@frozen
class Ambiguity:
    """Whether any overall `scale`, and any linear phase `ramp`, of the object fit the data equally well."""

    scale: bool = False
    ramp: bool = False

    def as_choices(self) -> dict[str, str]:
        """The entry in `Result.choices`, if there is anything to say."""
        names = [_SCALE] * self.scale + [_RAMP] * self.ramp
        return {_KEY: " and ".join(names)} if names else {}

    @classmethod
    def from_choices(cls, choices: Mapping[str, Any]) -> Self:
        text = str(choices.get(_KEY, ""))
        return cls(scale=_SCALE in text, ramp=_RAMP in text)
