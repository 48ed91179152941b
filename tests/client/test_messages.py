"""The decoder, fuzzed: whatever the bytes, the result is a request or a message."""

import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simsched.client import messages
from simsched.client.messages import VersionError, decode_request, encode_request
from simsched.model import InputError

SAMPLES = [
    messages.HelloRequest(),
    messages.SubmitRequest(
        "t", {"jobs": [{"run": ["a", "\udcff"]}]}, messages.Context("/", {"A": "\udc80"}), priority=-3
    ),
    messages.ListRequest(5),
    messages.WaitRequest("1", 0.5),
    messages.CancelRequest("1", "a"),
    messages.RetryRequest("1", "t", cancelled=True),
    messages.LogsRequest("1", None, 2**40),
    messages.CleanRequest(["1"], 3.0),
]
texts = st.text(st.characters(exclude_categories=()), max_size=6) | st.sampled_from(["op", "submit", "cwd", "env", "/"])
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.sampled_from([10**400, 2**63]) | st.floats() | texts,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3),
    max_leaves=5,
)


def survives(frame):
    with suppress(InputError, VersionError):
        try:
            assert isinstance(decode_request(frame), messages.Request)
        except InputError as error:
            json.loads(messages.encode_error(error))
            raise


@pytest.mark.parametrize("request_", SAMPLES, ids=lambda own: type(own).__name__)
def test_a_request_arrives_as_it_was_sent_and_no_part_of_it_does(request_):
    frame = encode_request(request_)
    assert decode_request(frame) == request_
    for length in range(len(frame)):
        with pytest.raises(InputError):
            decode_request(frame[:length])


@settings(max_examples=400)
@given(st.sampled_from(SAMPLES), st.integers(0, 400), st.integers(0, 8), st.binary(max_size=8))
def test_changed_bytes(request_, at, removed, inserted):
    frame = encode_request(request_)
    at %= len(frame)
    survives(frame[:at] + inserted + frame[at + removed :])


@settings(max_examples=400)
@given(st.sampled_from(SAMPLES), st.data(), values)
def test_changed_values(request_, data, value):
    fields = json.loads(encode_request(request_))
    owner = data.draw(st.sampled_from([fields, *(own for own in fields.values() if isinstance(own, dict))]))
    owner[data.draw(st.sampled_from(list(owner)) | texts)] = value
    survives(json.dumps(fields).encode())


def test_a_refusal_does_not_repeat_the_environment():
    fields = json.loads(encode_request(SAMPLES[1]))
    fields["context"]["env"] = {"TOKEN": "s3cret\0"}
    with pytest.raises(InputError, match="env") as refusal:
        decode_request(json.dumps(fields).encode())
    assert "s3cret" not in str(refusal.value)
