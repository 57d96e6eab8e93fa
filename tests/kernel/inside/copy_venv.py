"""Stands in for `python3 -m venv` and for pip, which take seven minutes under emulation.

The same Python and pip have installed the same clone outside the guest, and this links that copy into place.
"""

import subprocess
import sys
from pathlib import Path

built, wanted = "/opt/built", sys.argv[1]
subprocess.run(["cp", "-al", f"{built}/.", wanted], check=True)
subprocess.run(["sed", "-i", f"1s|{built}|{wanted}|", f"{wanted}/bin/boostd"], check=True)
Path(wanted, "bin/pip").unlink()
Path(wanted, "bin/pip").symlink_to("/bin/true")
