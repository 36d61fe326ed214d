"""python process_pool.py ENDPOINT. One subscriber hands its frames to a pool of processes."""

import sys
import zlib
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from pipeline import Subscriber

WORKERS = 2


def analyse(message):
    frame = message.frame
    return message.seq, frame.width, frame.height, frame.format, zlib.adler32(frame.data)


if __name__ == "__main__":
    with (
        ProcessPoolExecutor(WORKERS, get_context("spawn")) as pool,
        Subscriber(sys.argv[1]) as subscriber,
    ):
        running = deque()
        for message in subscriber:
            running.append(pool.submit(analyse, message))
            if len(running) > WORKERS:  # pool.map would read the whole stream into memory
                print(*running.popleft().result())
        for future in running:
            print(*future.result())
