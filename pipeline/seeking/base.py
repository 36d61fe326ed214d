"""What each way to a file's pictures offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from pipeline.core.errors import DamagedFrameError
from pipeline.core.picture import Picture


class Access(ABC):
    """Numbers count from 0 in the order of showing. Times are in seconds from the start."""

    @property
    @abstractmethod
    def times(self) -> NDArray[np.float64]: ...

    @abstractmethod
    def keyframes(self, near: Sequence[int] | None = None) -> list[int]:
        """Return the numbers of all keyframes, or of the nearest to each of these frames."""

    @abstractmethod
    def pictures(self, wanted: Sequence[int]) -> Iterator[Picture]:
        """The numbers must rise. Raises DamagedFrameError."""

    @abstractmethod
    def close(self) -> None:
        """Free its decoder."""


def nearest(among: NDArray[np.int64], numbers: Sequence[int]) -> NDArray[np.int64]:
    """Return for each number the place of the nearest among some that rise."""
    return np.searchsorted((among[1:] + among[:-1]) / 2, numbers)


def damaged(label: str, number: int) -> DamagedFrameError:
    problem = f"frame {number} of {label} is damaged, or depends on one that is"
    return DamagedFrameError(f"{problem}; frames() gives it with the damage concealed")
