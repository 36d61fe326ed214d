"""python subscriber.py ENDPOINT"""

import sys
import zlib

from pipeline import Subscriber

with Subscriber(sys.argv[1], stream="main", timeout=30) as subscriber:
    for message in subscriber:
        frame = message.frame
        print(message.seq, frame.width, frame.height, frame.format, zlib.adler32(frame.data))
