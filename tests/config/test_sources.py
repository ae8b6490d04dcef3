import pytest
from pydantic import TypeAdapter, ValidationError

from emuwatch.config.sources import RdaSource, Source

parse = TypeAdapter(Source).validate_python


def test_the_type_chooses_the_source():
    assert parse({"type": "rda", "host": "amp"}) == RdaSource(host="amp", port=51244)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"type": "natus"}, "does not match any of the expected tags"),
        ({"type": "simulated", "sped": 2}, "sped"),
        ({"type": "simulated", "speed": float("inf")}, "finite"),
        ({"type": "simulated", "events": [{"kind": "sneeze", "at_s": 1}]}, "loose_lead"),
        ({"type": "replay", "path": "a.csv", "sampling_frequency": 5}, "100"),
        ({"type": "lsl"}, "name, source_id or hostname"),
    ],
)
def test_a_mistake_is_named(table, cause):
    with pytest.raises(ValidationError, match=cause):
        parse(table)
