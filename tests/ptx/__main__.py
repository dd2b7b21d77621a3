import os
import runpy
import sys
import traceback

from tests.ptx.driver import install

install()
del sys.argv[0]
status = 0
try:
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
except SystemExit as end:
    status = end.code or 0
except BaseException:
    traceback.print_exc()
    status = 1
sys.stdout.flush()
sys.stderr.flush()
os._exit(status)  # CuPy would go on calling the driver, which is in Python, while Python shuts down
