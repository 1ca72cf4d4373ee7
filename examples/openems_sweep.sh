#!/bin/sh
# Remake targets/openems-capacitor: 25 runs of openEMS, about ten seconds each.
set -eu
examples=$(dirname "$0")
folder=${1:-$examples/../targets/openems-capacitor}
mkdir -p "$folder"
echo file,length_um,gap_um > "$folder/geometry.csv"
for length in 400 500 600 700 800; do
    for gap in 20 25 30 35 40; do
        file=L${length}G$gap.s2p
        /usr/bin/python3 "$examples/openems_capacitor.py" $length $gap "$folder/$file"
        echo "$file,$length,$gap" >> "$folder/geometry.csv"
    done
done
