"""What has come in on a wire and has not been read yet."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable
from typing import Generic, TypeVar

T = TypeVar("T")

PER_TURN = 32
"""After so many, the control loop gets a turn."""


class Backlog(Generic[T]):
    """At its bound the link fails, since a sample that is dropped might be the one beyond a limit."""

    def __init__(self, bound: int, what: str, fail: Callable[[str], object]) -> None:
        self.news = asyncio.Event()
        """Set it after `put`, and whenever a check of `drain` may have something to raise."""
        self._items: deque[T] = deque()
        self._bound = bound
        self._what = what
        self._fail = fail

    def __bool__(self) -> bool:
        return bool(self._items)

    def put(self, item: T) -> None:
        """Any thread may call this."""
        if len(self._items) < self._bound:
            self._items.append(item)
        else:
            self._fail(f"over {self._bound} {self._what} are waiting; have the bench send fewer")

    async def drain(
        self, check_first: Callable[[], None], check_last: Callable[[], None]
    ) -> AsyncIterator[T]:
        """Oldest first. `check_first` may raise ahead of those that wait, and `check_last` after them."""
        while True:
            self.news.clear()
            check_first()
            for _ in range(min(len(self._items), PER_TURN)):
                yield self._items.popleft()
            if self._items:
                await asyncio.sleep(0)
            else:
                check_last()
                await self.news.wait()
