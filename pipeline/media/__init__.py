"""All use of PyAV: open, demux, seek, decode, encode and mux.

Nothing here has a thread, a config or a global, so any caller may use it directly.
"""
