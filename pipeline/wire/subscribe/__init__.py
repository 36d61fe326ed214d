"""The subscribing end: `Receiver` feeds a `Subscription` for each socket into one `Inbox`."""
