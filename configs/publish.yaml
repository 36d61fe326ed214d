# yaml-language-server: $schema=schema.json
# A stand-in for a camera, until Ctrl-C. Watch it:  scaler-pipe --subscribe tcp://127.0.0.1:5555
source:
  pattern: bars
scale:
  size: 1080p
outputs:
  - zmq: tcp://127.0.0.1:5555     # for processes on this host
    encoding: shm
  - zmq: tcp://127.0.0.1:5556     # for an imagezmq hub
    protocol: imagezmq
    scale: {size: 640x360}
status: 127.0.0.1:9100
