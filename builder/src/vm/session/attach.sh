#!/bin/sh
# Runs the user's command on the ports that the host has plugged in. The arguments are the host's time, the type of the
# user's terminal if the command is to get one, and the command. It prints the command's exit status, and the number of
# bytes that it has written to standard output and to standard error.

now=$1 terminal=$2 here=/run/ksbake-probe
shift 2
# A resumed machine still has the time at which it was saved.
date -s "@$now" >/dev/null 2>&1
unset INVOCATION_ID JOURNAL_STREAM MEMORY_PRESSURE_WATCH MEMORY_PRESSURE_WRITE SYSTEMD_EXEC_PID
export USER=root LOGNAME=root SHELL=/bin/bash
[ -x $SHELL ] || SHELL=/bin/sh
[ $# != 0 ] || set -- $SHELL -l
cd /root 2>/dev/null || true

# Prints the device of the port $1, once the kernel has it. That does not wait for udev, which may not run.
port() {
    until found=$(grep -lx "org.ksbake.$1" /sys/class/virtio-ports/*/name); do sleep 0.1; done 2>/dev/null
    found=${found%/name}
    echo "/dev/${found##*/}"
}

# Copies the host's input, which comes in pieces. Each follows a line with its length, and the last has none.
feed() {
    while read -r bytes && [ "$bytes" != 0 ]; do head -c "$bytes" || break; done
}

input=$(port input)
if [ -n "$terminal" ]; then
    export TERM="$terminal"
    infocmp >/dev/null 2>&1 || TERM=xterm
    exec 4<"$input" 5<>/dev/hvc0
    # The host sends the size of its window at first, and at each change.
    read -r rows columns <&4
    stty iutf8 rows "$rows" columns "$columns" <&5
    while read -r rows columns; do stty rows "$rows" columns "$columns" <&5; done <&4 >/dev/null 2>&1 &
    setsid --ctty --wait env -- "$@" <&5 >&5 2>&5 4<&- 5<&-
    echo "$? 0 0"
    exit
fi

# The command gets pipes: a port can be opened only once, and SELinux keeps confined programs from it.
output=$(port output) errors=$(port errors)
{
    { feed <"$input" 2>/dev/null 4>&- & } | {
        env -- "$@" 2>&1 >&4 4>&-
        echo $? >$here/exit
    } 2>/dev/null | tee "$errors" 4>&- | wc -c >$here/errors 4>&-
} 4>&1 | tee "$output" | wc -c >$here/written
echo "$(cat $here/exit) $(cat $here/written) $(cat $here/errors)"
