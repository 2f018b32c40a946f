"""What IF_DATA says of addresses, events and CAN ids. Expected values are worked out by hand."""

import asyncio

import pytest

from drivers.files.a2l import A2lError, Address
from drivers.files.a2l.transports import Transport
from tests.support.a2l import axis, block, characteristic, described, measurement, segment

UDP, TCP = Transport("XCP_ON_UDP_IP", port=5555), Transport("XCP_ON_TCP_IP", port=5555)
MOVED = block("ADDRESS_MAPPING", "0x204 0x9000 0x10")


def memory(*segments):
    return block("MOD_PAR", '"" EPK "x" ADDR_EPK 0x20A ' + "".join(segments))


@pytest.mark.parametrize(
    ("segments", "offset", "more", "address"),
    [
        (segment(extension=1), 0x200, "", (1, 0x200)),
        (segment(extension=1), 0x300, "", (0, 0x300)),
        (segment(extension=1), 0x200, "ECU_ADDRESS_EXTENSION 2", (2, 0x200)),
        (segment(extension=1) + segment(), 0x200, "", (0, 0x200)),
        (segment(more=MOVED), 0x202, "", (0, 0x202)),
        (segment(more=MOVED), 0x212, "", (0, 0x900E)),
        (segment(more=MOVED), 0x214, "", (0, 0x214)),
        (segment(more=MOVED), 0x204, "ECU_ADDRESS_EXTENSION 2", (2, 0x204)),
        (segment(extension=3, more=MOVED), 0x204, "", (3, 0x9000)),
        (segment(extension=3, more=MOVED), 0x204, "ECU_ADDRESS_EXTENSION 3", (3, 0x9000)),
        (segment(0x9000, extension=3, more=MOVED), 0x204, "", (3, 0x9000)),
    ],
)
@pytest.mark.parametrize("kind", [measurement, characteristic])
def test_a_segment_gives_its_extension_and_its_mapping(tmp_path, kind, segments, offset, more, address):
    assert described(tmp_path, memory(segments), kind("x", more=more, address=offset))["x"].address == address


def test_the_epk_elements_axes_and_nodes_are_each_moved(tmp_path):
    async def read(address, size):
        return bytes([{(1, 0x203): 10, (1, 0x9000): 20}[address]])

    layout = "r AXIS_PTS_X 1 UBYTE INDEX_INCR DIRECT FNC_VALUES 2 UWORD ROW_DIR DIRECT"
    a2l = described(
        tmp_path,
        memory(segment(extension=1, more=MOVED)),
        measurement("v", more="ARRAY_SIZE 4", address=0x200),
        characteristic("b", "VAL_BLK", more="NUMBER 4"),
        characteristic("k", "CURVE", "r", more=axis("STD_AXIS", 2), address=0x203),
        block("RECORD_LAYOUT", layout),
    )
    assert a2l.epk_address == (1, 0x9006)
    assert [a2l[it].address for it in ("v[1]", "v[3]", "b[1]", "b[3]")] == [(1, 0x202), (1, 0x9002)] * 2
    placed = asyncio.run(a2l["k"].place(read))
    assert (placed.axes, list(placed.nodes.values())) == (((10, 20),), [(1, 0x9001), (1, 0x9003)])


def test_the_pages_of_a_moved_address_are_those_of_its_own_segment(tmp_path):
    segments = (
        segment(0x9000, number=1, pages=0),
        segment(number=2, extension=1),
        segment(number=3, more=MOVED),
    )
    holding = described(tmp_path, memory(*segments)).segments.holding
    places = [(0, 0x9000), (0, 0x9010), (1, 0x200), (0, 0x200)]
    assert [holding(Address(*it)).number for it in places] == [3, 1, 2, 3]


@pytest.mark.parametrize(
    ("segments", "flawed", "problem"),
    [
        (segment(more=MOVED), measurement("x", address=0x203), "across the end"),
        (segment(extension=1) + segment(extension=2), characteristic("x"), "different address extensions"),
        (segment(extension=1), characteristic("x", more="ECU_ADDRESS_EXTENSION 0"), "has the extension 1"),
    ],
)
def test_an_address_that_is_in_doubt_is_refused(tmp_path, segments, flawed, problem):
    with pytest.raises(A2lError, match=problem):
        described(tmp_path, memory(segments), flawed)["x"]


def daq(event):
    return block("DAQ", "DYNAMIC " + block("EVENT", f'"" "" {event} DAQ 1 10 6 0'))


def on_can(master, more):
    return block("XCP_ON_CAN", f"0x100 CAN_ID_MASTER {master} CAN_ID_SLAVE {master + 1} {more}")


def on_udp(port, more):
    return block("XCP_ON_UDP_IP", f"0x100 {port} {more}")


@pytest.mark.parametrize(
    ("if_data", "transport", "events"),
    [
        ([on_can(6, daq(1)) + on_udp(1, daq(2))], UDP, [2]),
        ([on_can(6, daq(1)) + on_udp(1, daq(2))], Transport(), [1]),
        ([on_can(6, daq(1)) + on_udp(1, daq(2))], TCP, []),
        ([daq(0) + on_can(6, daq(1)) + on_udp(1, daq(2))], UDP, [2]),
        ([daq(0) + on_can(6, daq(1)) + on_udp(1, "")], UDP, [0]),
        ([daq(0) + on_udp(1, block("DAQ", "DYNAMIC"))], UDP, [0]),
        ([daq(1) + on_can(6, ""), daq(2) + on_udp(1, "")], UDP, [2]),
        ([on_udp(1, daq(1)) + on_udp(5555, daq(2))], UDP, [2]),
        ([on_can(6, daq(1)) + on_can(8, daq(2))], Transport(master=(8, False)), [2]),
    ],
)
def test_the_events_are_those_of_the_transport_in_use(tmp_path, if_data, transport, events):
    a2l = described(tmp_path, *(block("IF_DATA", f"XCP {it}") for it in if_data), transport=transport)
    assert list(a2l.interface.events()) == events


def test_every_id_of_an_event_or_a_list_is_heard(tmp_path):
    ids = block("EVENT_CAN_ID_LIST", "0 FIXED 0x10 FIXED 0x80000011") + block(
        "DAQ_LIST_CAN_ID", "0 FIXED 0x12"
    )
    layer = described(tmp_path, block("IF_DATA", "XCP " + on_can(6, ids))).interface.can()
    assert layer.heard == {(7, False), (0x10, False), (0x11, True), (0x12, False)}
