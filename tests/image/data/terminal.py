"""Runs a command on a terminal. The file in the first argument holds a dialogue, with a text to wait for and the keys
to type after it on each line. The keys `resize` change the window's size instead."""

import os
import pty
import select
import sys
import termios

with open(sys.argv[1]) as file:
    dialogue = [line.rstrip("\n").split("\t") for line in file]
child, terminal = pty.fork()
if child == 0:
    termios.tcsetwinsize(0, (30, 100))
    os.execvpe(sys.argv[2], sys.argv[2:], {**os.environ, "TERM": "xterm"})
mode, unread = termios.tcgetattr(terminal), b""
while select.select([terminal], [], [], 600)[0]:
    try:
        output = os.read(terminal, 1 << 16)
    except OSError:
        break
    os.write(1, output)
    unread += output
    while dialogue and dialogue[0][0].encode() in unread:
        text, keys = dialogue.pop(0)
        unread = unread.split(text.encode(), 1)[1]
        if keys == "resize":
            termios.tcsetwinsize(terminal, (40, 120))
        else:
            os.write(terminal, keys.replace("⏎", "\r").encode())
assert not dialogue, f"it never showed {dialogue[0][0]!r}"
assert termios.tcgetattr(terminal) == mode, "the terminal's mode is not restored"
sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
