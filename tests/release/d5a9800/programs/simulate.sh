#!/bin/sh
read -r a centre
awk -v a="$a" -v c="$centre" '{ print "misfit =", (a - c) ^ 2 + $1 }' offset.txt >out.txt
