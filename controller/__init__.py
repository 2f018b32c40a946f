"""The asyncio loop that takes an engine from point to point, with its guards and its journal."""
