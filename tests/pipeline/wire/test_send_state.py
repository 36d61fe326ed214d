"""Each case is a script of events, and what the state machine then has sent and decided.

+a  -a   Subscriber `a` joins or leaves. A capital letter is a plain one
+a!      It joins while the last message is being sent
a3       It confirms a count of 3
>>       Two frames are offered
.        The end is wanted from now on
~        A second passes
#        ZeroMQ's queue fills, or has room again
"""

import pytest

from pipeline.wire.publish.audience import Audience
from pipeline.wire.publish.state import Policy, SendState, Wait

SUBSCRIBER, ROOM = Wait.SUBSCRIBER, Wait.ROOM


class Script:
    def __init__(self, text, prefixes=None, **policy):
        self.audience, self.prefixes = Audience(), prefixes or {}
        self.state = SendState(b"cam/b/", "run", self.audience)
        self.state.policy = Policy(True, **policy)
        self.sent, self.now, self.offered, self.is_ending, self.is_full = "", 0, 0, False, False
        for word in text.split():
            for step in word if word[0] == ">" else [word]:
                self._step(step)
                self._flush()

    def _step(self, word):
        if word[0] in "+-":
            self._subscribe(word[1], joins=word[0] == "+", is_racing=word.endswith("!"))
        elif word[0].isalpha():
            self._receive(f"\2taken {word[0]} run {word[1:]}".encode())
        elif word == ">":
            assert self.state.blocker(self.now) is None or not self.offered
            self.state.offer(self.offered, [])
            self.offered += 1
        self.is_ending |= word == "."
        self.is_full ^= word == "#"
        self.now += word == "~"

    def _subscribe(self, name, joins, is_racing):
        prefix, during = self.prefixes.get(name, b""), self.state.next - 1 if is_racing else -1
        self.state.peers += 1 if joins else -1
        self._receive(bytes([joins]) + prefix, during)
        if name.islower():
            self._receive(bytes([joins]) + b"\xffhere %b %b" % (name.encode(), prefix), during)

    def _receive(self, message, during=-1):
        self.state.handle(self.audience.receive(message), during)

    def _flush(self):
        while (frame := self.state.next_frame(self.now)) and not self.is_full:
            self.state.mark_sent(frame[0])
            self.sent += str(frame[0])
        if self.is_ending and self.state.owes_end and not self.is_full:
            self.state.mark_ended(is_last=True)
            self.sent += "."


@pytest.mark.parametrize(
    ("text", "policy", "sent", "wait"),
    [
        ("", {}, "", SUBSCRIBER),
        ("+a", {}, "", None),
        (">", {}, "", SUBSCRIBER),
        ("> +a", {}, "0", None),
        ("+a >>>", {}, "012", None),
        ("+a >>>>", {}, "0123", ROOM),
        ("+a >>>> a1", {}, "0123", None),
        ("+a >>>> x1", {}, "0123", ROOM),
        ("+a +b >>>> a4", {}, "0123", ROOM),
        ("+a +b >>>> a4 -b", {}, "0123", None),
        ("+a # >", {}, "", ROOM),
        ("+a # > #", {}, "0", None),
        # Several are needed only for the first frame.
        ("+a >", {"subscribers": 2}, "", SUBSCRIBER),
        ("+a > +b", {"subscribers": 2}, "0", None),
        ("+a +b > -b >", {"subscribers": 2}, "01", None),
        # A plain subscriber is given a moment to say that it confirms, and has no window.
        ("+P >", {}, "", SUBSCRIBER),
        ("+P > ~ >>>>>>", {}, "0123456", None),
        ("+P > ~", {"needs_confirmation": True}, "", SUBSCRIBER),
        # What the last one did not take goes to the next.
        ("+a >>> a1 -a", {}, "012", SUBSCRIBER),
        ("+a >>> a1 -a +b", {}, "01212", None),
        ("+a >>> a1 +b -a", {}, "01212", None),
        ("+a >>> a1 +a", {}, "01212", None),
        ("+a >>> a1 +a -a", {}, "01212", None),
        ("+a >>> a3 -a +b", {}, "012", None),
        ("+a +b >>> a1 -a", {}, "012", None),
        ("+a >>> a1 +P -a ~", {}, "01212", None),
        ("+a +P >>> a1 -a ~", {}, "012", None),
        ("+a >> a1 -a >>", {"reads_ahead": True}, "01", None),
        ("+a >> a1 -a >>>", {"reads_ahead": True}, "01", SUBSCRIBER),
        ("+a >> a1 -a >>> +b", {"reads_ahead": True}, "011234", ROOM),
    ],
)
def test_what_is_sent_and_waited_for(text, policy, sent, wait):
    script = Script(text, **policy)
    assert (script.sent, script.state.blocker(script.now), script.state.loss) == (sent, wait, None)


@pytest.mark.parametrize(
    ("text", "sent", "is_finished"),
    [
        (".", ".", True),
        ("+a >> .", "01.", False),
        ("+a >> . a2", "01.", False),
        ("+a >> . a3", "01.", True),
        ("+a >> . a2 -a", "01.", True),
        ("+a +b >> . a3", "01.", False),
        ("+a >> # . a2", "01", False),
        ("+a >> . a1 -a", "01.", False),
        ("+a >> . a1 -a +b b3", "01.1.", True),
        ("+a >> . -a # +a a3 -a #", "01..", True),  # it confirms before they are sent again
        ("+P > ~ .", "0.", False),
        ("+P > ~ . -P", "0.", True),
    ],
)
def test_when_it_is_finished(text, sent, is_finished):
    script = Script(text)
    assert (script.sent, script.state.is_finished, script.state.loss) == (sent, is_finished, None)


@pytest.mark.parametrize(
    ("text", "loss"),
    [
        ("+a >> +b > a2 -a", None),
        ("+a >> +b > a1 -a", "frames 1 to 1 were taken by nobody"),
        ("+a >> +b . -a", "frames 0 to 1 were taken by nobody"),
        ("+P > ~ -P", None),
        ("+P > ~ -P +a >", "left in mid-stream and confirmed nothing"),
        ("+a +P >> +b +c > -a . -P c4 -c", None),
        # Whoever has had a later frame skips the earlier ones, though it confirms them.
        ("+a >> +b >> -b -a +b b4", "frames 0 to 1 were taken by nobody"),
        ("+a >> +b >> +b -a b4", "frames 0 to 1 were taken by nobody"),
        ("+a >> +b >> -b -a +b +c b4", "frames 0 to 1 were taken by nobody"),
        ("+a >> +b -b -a +b b2", None),
        ("+a >>> +b! -a b3", "frames 0 to 1 were taken by nobody"),
        ("+a >>> +b! -a b1 b3", None),
        ("+a >> . +b! -a b3", "frames 0 to 1 were taken by nobody"),
        ("+a >> +P > -a", "frames 0 to 1 were taken by nobody"),
    ],
)
def test_what_is_reported_as_lost(text, loss):
    state = Script(text).state
    assert loss in state.loss if loss else state.loss is None
    assert any(state.loss in warning for warning in state.warnings) == bool(loss)


@pytest.mark.parametrize(("prefix", "is_kept"), [(b"cam/", False), (b"cam/b/", True), (b"", True)])
def test_nothing_is_kept_for_an_outer_topics_subscriber_once_another_has_taken_all(prefix, is_kept):
    assert Script("+a +b >> . a3 -a -b", {"b": prefix}).state.has_unsent == is_kept


def test_a_subscriber_of_another_topic_does_not_count():
    assert Script("+a >", {"a": b"yard/"}).sent == ""


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("+a >> a2 -a", []),
        ("+a >> a1 -a", ["1 frame sent; they are kept for the next"]),
        ("+a +b >> -a", ["2 frames sent"]),
    ],
)
def test_a_subscriber_that_leaves_early_is_warned_of(text, said):
    found = [template % ("here", *values) for template, *values in Script(text).state.warnings]
    assert found == [f"a subscriber left here without taking the last {end}" for end in said]


@pytest.mark.parametrize(("text", "is_withdrawn"), [(">", True), ("+a >>>>", False)])
def test_only_a_frame_that_was_never_sent_can_be_withdrawn(text, is_withdrawn):
    state = Script(text).state
    assert (state.withdraw(), state.has_unsent) == (is_withdrawn, False)


@pytest.mark.parametrize(
    ("text", "seq"), [("+a +b >>> a2 b1", 1), ("+a >>> a2 -a", 2), ("+P > ~ >", 2)]
)
def test_the_oldest_frame_whose_shared_memory_is_needed(text, seq):
    script = Script(text)
    script.state.blocker(script.now)
    assert script.state.oldest_needed == seq
