#!/bin/sh
# For the tutorial: the three short ways of fourways.py leave west in one conduit. Cut it four times.
for cut in 1 2 3 4; do
    sleep 2
    printf 'link set west-eth%d down\n' 1 2 3 | ip -batch -
    sleep 1
    printf 'link set west-eth%d up\n' 1 2 3 | ip -batch -
    echo "cut $cut is repaired"
done
