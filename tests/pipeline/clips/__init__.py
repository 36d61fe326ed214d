"""A sweep over ordinary files: each seed makes a clip, converts it, and has ffmpeg judge that.

`clip` draws and makes the input, and `job` what is done to it. `viewer` plays a file with ffmpeg
and ffprobe, and `rules` compares what it has seen of the input and of each output.
"""
