"""One call to ``cmr_call`` of session.R, and its outcome, whichever way R is reached."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from pywrap_cmr.errors import RError
from pywrap_cmr.rbridge.vectors import Origins, Vectors


class RResult(NamedTuple):
    """What an R function returned, and the distinct warnings that it gave."""

    value: Any
    warnings: tuple[str, ...]


def exchange(
    vectors: Vectors, cmr_call: Callable[[Any], Any], function: str, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> Any:
    """Convert the arguments, hand them to `cmr_call`, and convert its outcome."""
    # These need pandas, which R can then start without waiting for.
    from pywrap_cmr.rbridge.from_r import Receiver
    from pywrap_cmr.rbridge.to_r import Sender

    origins = Origins()
    send = Sender(vectors, origins).send
    arguments = vectors.list_of([send(item) for item in (*args, *kwargs.values())], [""] * len(args) + [*kwargs])
    request = vectors.list_of([send(function), arguments], ["name", "arguments"])
    return Receiver(vectors, origins).receive(cmr_call(request))


def result_of(function: str, outcome: Mapping[str, Any]) -> RResult:
    """The result of a call that succeeded. Otherwise, raises what stopped it."""
    if outcome["status"][0] == "interrupt":
        raise KeyboardInterrupt
    if outcome["status"][0] == "error":
        raise RError(f"R stopped in {function}: {outcome['value'][0].strip()}")
    return RResult(outcome["value"], tuple(outcome["warnings"]))
