"""Draws a camera, outputs and mishaps, runs the daemon, and holds it to the recorder's rules.

`scenario` draws, `play` runs it on a `simulated` or a `real` rig, and `rules` judges from what the
camera has sent and what the files hold.
"""
