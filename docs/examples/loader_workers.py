"""python loader_workers.py ENDPOINT. Each worker subscribes for itself, as a DataLoader's would.

Publish with `subscribers: 2`, so that the job waits for both.
"""

import os
import sys
import zlib
from multiprocessing import get_context

from pipeline import Subscriber

WORKERS = 2


class Frames:
    """For PyTorch, derive it from IterableDataset, and take `worker` from get_worker_info()."""

    def __init__(self, endpoint, worker):
        self.endpoint, self.worker = endpoint, worker

    def __iter__(self):
        # Made here, in the worker. With encoding: shm, the others' frames cost it next to nothing.
        with Subscriber(self.endpoint, zero_copy=True) as subscriber:
            for message in subscriber:
                if message.seq % WORKERS == self.worker:
                    yield message.seq, message.frame


def work(frames):
    for seq, frame in frames:
        line = f"{seq} {frame.width} {frame.height} {frame.format} {zlib.adler32(frame.data)}\n"
        os.write(1, line.encode())


if __name__ == "__main__":
    start = get_context("fork").Process
    workers = [start(target=work, args=[Frames(sys.argv[1], n)]) for n in range(WORKERS)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
