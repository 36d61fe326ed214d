import pytest

from pipeline.core.redaction import redact, redact_url


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("rtsp://cam/one", "rtsp://cam/one"),
        ("rtsp://me:hunter2@cam/one", "rtsp://***@cam/one"),
        ("rtsp://me:hun@ter/2@cam/one?key=hunter2", "rtsp://***@cam/one?***"),
        ("rtsp://me:hunter?2@cam/one", "rtsp://***"),
        ("http://cam/v.cgi?user=me@example.com&pwd=hunter2", "http://***"),
        ("http://me:hunter2@cam/v.cgi?pwd=hunter2@", "http://***"),
    ],
)
def test_no_part_of_a_login_or_query_is_shown(url, shown):
    assert redact_url(url) == shown
    assert redact(f"cannot open {url} just now") == f"cannot open {shown} just now"


def test_a_whole_url_may_hold_spaces():
    assert redact_url("rtsp://me:hunter 2@cam/one?key=hunter 2") == "rtsp://***@cam/one?***"
