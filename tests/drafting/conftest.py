from data.conftest import write

__all__ = ["write"]
