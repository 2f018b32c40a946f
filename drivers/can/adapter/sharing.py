"""Keeps an adapter open for as long as any bench needs it."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager

from drivers.bench import SetupError
from drivers.can.adapter.link import Link
from drivers.can.adapter.options import Options
from drivers.can.adapter.tap import id_text

Ids = frozenset[tuple[int, bool]]
"""Those that a bench sends, by which it is known across a reconnect."""


class Shared:
    """One adapter, for as long as the campaign runs. It is open while any bench has joined."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.fd = self.asks = False
        self.touched: set[Ids] = set()
        self._link: Link | None = None
        self._opened = contextlib.AsyncExitStack()
        self._turn = asyncio.Lock()
        self._members: list[tuple[Ids, Link]] = []
        self._former: set[Ids] = set()

    def agree(self, options: Options) -> None:
        ours, theirs = (
            it.values | {"fd": it.fd, "listen_only": it.listen_only} for it in (self.options, options)
        )
        if differing := sorted(name for name in ours | theirs if ours.get(name) != theirs.get(name)):
            raise SetupError(
                f"options.{differing[0]}",
                "another bench has this adapter with another value; give both the same options",
            )

    @contextlib.asynccontextmanager
    async def joined(
        self, own: Ids, new_link: Callable[[], AbstractAsyncContextManager[Link]]
    ) -> AsyncIterator[Link]:
        async with self._turn:
            for identity in (it for ids, _ in self._members for it in own & ids):
                raise SetupError(
                    "channel", f"the id {id_text(*identity)} is in use by another bench of this campaign"
                )
            # Benches that reconnect in turn would keep an adapter open that needs a restart.
            if self._link and (self._link.fault or (own in self._former and self._link.is_silent)):
                await self._close()
            link = self._link = self._link or await self._opened.enter_async_context(new_link())
            self._members.append((own, link))
        try:
            yield link
        finally:
            self._members.remove((own, link))
            async with self._turn:
                if link is self._link:
                    self._former.add(own)
                    if all(other is not link for _, other in self._members):
                        await self._close()

    async def _close(self) -> None:
        self._link = None
        self._former.clear()
        await self._opened.aclose()
