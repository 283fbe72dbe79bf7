"""usage: peak_rss.py DIR COMMAND...   Runs the command, and writes its peak resident bytes into DIR.

Linux starts a child's peak at its parent's size, so the parent has to be a process as small as this.
"""

import os
import sys

if __name__ == "__main__":
    folder, *command = sys.argv[1:]
    child = os.posix_spawnp(command[0], command, os.environ)
    _, status, usage = os.wait4(child, 0)
    with open(os.path.join(folder, f"{os.uname().nodename}.{child}"), "w") as file:
        file.write(str(usage.ru_maxrss * 1024))
    sys.exit(os.waitstatus_to_exitcode(status))
