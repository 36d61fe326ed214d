"""A sweep over the wire: each seed publishes a clip to subscribers that come, stall and die.

`job` draws the clip and the config, `audience` the subscribers, and `trial` holds the rules.
"""
