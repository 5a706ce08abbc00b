#!/bin/sh
# Stands in for a simulator. It reads a deck on stdin, and exits with 3 even when all is well.
LC_ALL=C awk -v material="$1" -v load="$2" '
$1 == "thickness" { thickness = $2 }
$1 == "ribs" { ribs = $2 }
END {
    print "mass 0\nmass", thickness * (material == "steel" ? 8 : 3) + ribs
    print "stress", load / thickness / (1 + ribs) "\nstress 1.0D+00" > "stresses.txt"
    printf "{\"modes\": [{\"hertz\": %g}]}\n", ENVIRON["SCALE"] * thickness > "modes.json"
    print "cost =", 2 * thickness, "EUR\nlife =", thickness + ribs > "summary.txt"
}'
exit 3
