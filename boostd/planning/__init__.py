"""Reports and limits in; caps, reasons and faults out. Nothing here reads a clock, a file or a socket.

A lone host, a fleet's leader and `simulate` all call `plan.make_plan`.
"""
