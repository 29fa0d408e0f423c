"""Parse JSON as people save it, and refuse what could be misread."""

import re
from collections import Counter
from typing import Any

import rapidjson

from pypsa_ward.errors import WardError
from pypsa_ward.files.limits import claim


class _Decoder(rapidjson.Decoder):
    """Collects each object as a list of pairs, so that no key can silently replace another."""

    def start_object(self) -> Any:
        return []

    def end_object(self, pairs: Any) -> dict[str, Any]:
        if len(result := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise WardError(f'"{key}" appears twice in one JSON object; rename or remove one')
        return result


def parse_json(text: str) -> Any:
    """Return the value in `text`, which may have comments and trailing commas but no key twice."""
    claim(32 * text.count(",") + 100 * sum(map(text.count, "[{:")), "the values of the JSON")
    try:
        return _Decoder(parse_mode=rapidjson.PM_COMMENTS | rapidjson.PM_TRAILING_COMMAS)(text)
    except rapidjson.JSONDecodeError as error:
        offset, cause = re.findall(r"offset (\d+): (.*)", str(error))[0]
        read = text.encode()[: int(offset)].decode(errors="ignore")
        rest, lines = text[len(read) :].strip(), read.split("\n")
        if rest == "}" and "root" in cause:  # one of UnitCommitment.jl's own samples ends in a spare brace
            return parse_json(read)
        cause = f"bad JSON: {cause}" if "\n" in rest or rest.endswith("}") else "the JSON is cut short"
        raise WardError(f"line {len(lines)}, column {len(lines[-1]) + 1}: {cause}") from error
