"""A fleet's terms are set by its first host. Every later one has to agree."""

from pydantic import ValidationError

from boostd.fleet.errors import RefusedError
from boostd.fleet.records import Terms


def must_agree(ours: Terms, stored: bytes, fleet: str) -> None:
    try:
        theirs = Terms.model_validate_json(stored)
    except ValidationError as error:
        raise RefusedError(
            f'fleet "{fleet}" has terms that this boostd cannot read. Run the version that its hosts run.'
        ) from error
    if theirs.format != ours.format:
        raise RefusedError(
            f'fleet "{fleet}" has format {theirs.format}, and this boostd has format {ours.format}. '
            "Run the version that its hosts run."
        )
    differences = [
        f"{key} is {_shown(value)} here and {_shown(getattr(theirs, key))} in the fleet"
        for key, value in ours
        if value != getattr(theirs, key)
    ]
    if differences:
        raise RefusedError(
            f'fleet "{fleet}" refuses this host: {"; ".join(differences)}. Change the config. To change the '
            "fleet instead, stop every host and run `boostd fleet reconfigure`."
        )


def _shown(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "unset" if value is None else f'"{value}"' if isinstance(value, str) else str(value)
