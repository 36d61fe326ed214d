# yaml-language-server: $schema=schema.json
# A daemon for two cameras; see docs/daemon.md. It needs CAMERA_PASSWORD in its environment.
scale:                            # the default for every output that scales
  size: 720p
  fit: contain
streams:
  gate:
    source:
      path: rtsp://viewer:${CAMERA_PASSWORD}@192.0.2.10/stream1
      decoder: h264_v4l2m2m       # the board's own, if it works
    outputs:
      - zmq: ipc://frames         # under systemd: ipc:///run/scaler-pipe/frames
        encoding: shm
      - file: gate.mp4            # under systemd: /var/lib/scaler-pipe/gate.mp4
        codec: copy               # as the camera sends it, which costs next to nothing
        segment: 5m
        keep: 7d
        min_free: 10%             # or sooner, if the disk would have less than this free
  bench:
    source:
      path: /dev/video0
      size: vga
      format: yuyv422
    outputs:
      - zmq: ipc://frames
        scale: {size: 640x360, format: bgr24}
status: 127.0.0.1:9100
log: json
