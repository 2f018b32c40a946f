"""Drives the ECU of the template with pyxcp, in a process of its own, and prints what it finds."""

import json
import struct
import sys
import time

from pyxcp.config import create_application_from_config, set_application
from pyxcp.master import Master

protocol, port, order = sys.argv[1:]
config = {
    "General": {"disable_error_handling": True},
    "Transport": {
        "layer": "ETH",
        "timeout": 20,
        "Eth": {"host": "127.0.0.1", "port": int(port), "protocol": protocol},
    },
}
set_application(application := create_application_from_config(config))
with Master("eth", config=application) as master:
    connected = master.connect()
    found = {"order": str(connected.commModeBasic.byteOrder), "epk": master.identifier(5)}
    found["seed"] = list(master.getSeed(0, 4).seed)
    master.unlock(3, b"key")
    found["pages"] = [master.getCalPage(mode, 0) for mode in (1, 2)]
    master.setMta(0x80001002, 0)
    master.download(struct.pack(order + "h", 66))
    found["spark"] = struct.unpack(order + "h", master.shortUpload(2, 0x80001002, 0)[:2])[0]
    number = master.getDaqProcessorInfo().minDaq
    found["stamp"] = str(master.getDaqResolutionInfo().timestampMode.size)
    master.freeDaq()
    master.allocDaq(1)
    master.allocOdt(number, 1)
    master.allocOdtEntry(number, 0, 1)
    master.setDaqPtr(number, 0, 0)
    master.writeDaq(0xFF, 4, 1, 0x14)
    master.setDaqListMode(0x10, number, 1, 1, 0)
    master.startStopDaqList(2, number)
    packets = []
    master.transport.policy.feed = lambda kind, counter, stamp, payload: packets.append(bytes(payload))
    master.startStopSynch(1)
    while not (daq := [it for it in packets if it[0] == 0]):
        time.sleep(0.01)
    found["daq"] = struct.unpack_from(order + "BxH4xf", daq[0])
    master.startStopSynch(0)
    master.disconnect()
print(json.dumps(found))
