import weakref

import numpy as np

from pipeline.core.pool import Pool


def test_a_pool_gives_up_what_a_backlog_needed():
    made = []
    pool = Pool(lambda: made.append(weakref.ref(buffer := np.empty(1))) or buffer)
    backlog = [pool.lease() for _ in range(8)]
    del backlog
    assert sum(buffer() is not None for buffer in made) == 3
    for _ in range(200):
        pool.lease()
    assert len(made) == 8
    assert sum(buffer() is not None for buffer in made) == 1
