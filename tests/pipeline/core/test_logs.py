from pipeline.core.logs import Log


def test_repeated_lines_are_limited_and_then_counted(caplog, monkeypatch):
    log = Log("cam")
    for attempt in range(50):
        log.warning("%s is down (%d)", "the camera", attempt)
    assert len(caplog.messages) == 3
    monkeypatch.setattr("pipeline.core.logs._PERIOD", 0)
    log.warning("%s is down (%d)", "the camera", 50)
    assert caplog.messages[-1] == "the camera is down (50) (47 more like this were not logged)"
