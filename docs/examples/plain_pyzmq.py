"""python plain_pyzmq.py ENDPOINT. It needs nothing from scaler-pipe."""

import json
import sys
import zlib

import zmq

with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.rcvhwm = 4  # the default would queue 1,000 frames
    socket.subscribe("main/")
    socket.connect(sys.argv[1])
    while True:
        topic, text, pixels = socket.recv_multipart()
        header = json.loads(text)
        if header["type"] == "end":
            break  # closing the socket tells the publisher that all has arrived
        if header["type"] == "frame":
            size = header["width"], header["height"]
            print(header["seq"], *size, header["format"], zlib.adler32(pixels))
