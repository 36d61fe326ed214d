from tests.pipeline.daemon.conftest import camera

__all__ = ["camera"]
