#!/bin/sh
# Runs two folders below the problem's. It logs its calls, and waits to be killed, as model.py does.
read -r a centre
echo "$a" >>../../calls.log
if [ -f ../../hold ] && [ "$(wc -l <../../calls.log)" -gt "$(cat ../../hold)" ]; then
    touch "../../held.$$"
    sleep 300
fi
awk -v a="$a" -v c="$centre" '{ if (a < -1.5) exit 3; printf "misfit = %.17g\n", (a - c) ^ 2 + $1 }' offset.txt >out.txt
