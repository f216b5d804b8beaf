"""What hardware does: serial drivers, loopback stubs and the bench runner."""

import serial

# Makes stub:// a pyserial URL.
if "hil.link" not in serial.protocol_handler_packages:
    serial.protocol_handler_packages.append("hil.link")
