"""Whose reply is whose, against an instrument that is late, deaf or garbled at will, in virtual time."""

import asyncio
import itertools
import math
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from controller.clock import VirtualTimeLoop
from drivers.bench import Job
from drivers.serial import SerialDriver
from drivers.serial.conversation import Conversation, Debt
from drivers.serial.messages import Order

JOB = Job(Path(), {}, {"a": (0, 1000)})
DRIVER = SerialDriver.model_validate(
    {"port": "none", "period_s": 0.25, "reply_s": 0.3, "read": {name: {"send": f"{name}?"} for name in "abc"}}
)
PROMPT = (0.01, "{}\r\n")
DELAYS = st.sampled_from([0.01, 0.29, 0.31, 0.59, 0.61, 0.95, 1.99]) | st.floats(0.001, 1.99)
FORMS = st.sampled_from(["{}\r\n", "{}\r\n", "{}\r\n", "", "{}", "ERR 5\r\n", "\xff{}\r\n"])


def converse(moods, duration_s, *, first_reply=100, on_sample=None):
    """Each reply is the serial number of its command. Returns the commands and the samples, with times."""
    commands, samples = [], []

    async def main():
        loop, free_at = asyncio.get_running_loop(), 0
        conversation = Conversation(DRIVER.dialect(JOB), DRIVER.decoders(), JOB, Debt())

        async def transmit(line):
            nonlocal free_at
            delay_s, form = next(moods)
            reply = form.format(first_reply + len(commands)).encode("latin-1")
            commands.append((loop.time(), line))
            free_at = max(free_at + 1e-4, loop.time() + delay_s)
            if reply:
                loop.call_at(free_at, lambda: conversation.receive(loop.time(), reply))

        async def listen():
            async for sample in conversation.samples():
                samples.append(sample)
                if on_sample:
                    await on_sample(conversation)

        async with conversation.hold(transmit):
            conversation.start_polling()
            await asyncio.wait([listening := asyncio.create_task(listen())], timeout=duration_s)
            assert listening.cancel()

    with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
        runner.run(main())
    return commands, samples


@settings(max_examples=60)
@given(st.lists(st.just(PROMPT) | st.tuples(DELAYS, FORMS), max_size=6))
def test_every_value_answers_its_own_query_and_values_come_again_after_any_trouble(troubles):
    duration_s = 2.5 * len(troubles) + 2
    commands, samples = converse(itertools.chain(troubles, itertools.repeat(PROMPT)), duration_s)
    expected = {time: (line.decode()[0], 100 + n) for n, (time, line) in enumerate(commands)}
    for sample in samples:
        ((name, value),) = sample.channels.items()
        assert math.isnan(value) or (name, value) == expected[sample.time]
    recent = [it for it in samples if it.time > duration_s - 0.3]
    assert {name for it in recent for name, value in it.channels.items() if value >= 100} == set("abc")


def test_each_query_goes_out_once_a_period():
    commands, _ = converse(itertools.repeat(PROMPT), 3)
    assert [line for time, line in commands if 1 <= time < 2].count(b"b?\r\n") == 4


def test_after_a_value_beyond_a_limit_the_line_is_kept_free_for_the_retreat():
    async def retreat(conversation):
        await asyncio.sleep(0.005)
        await conversation.command([Order("BACK", "BACK", "{}")])

    commands, _ = converse(itertools.repeat(PROMPT), 0.4, first_reply=2000, on_sample=retreat)
    assert [line for _, line in commands[:3]] == [b"a?\r\n", b"a?\r\n", b"BACK\r\n"]
