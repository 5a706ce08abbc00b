#!/bin/sh
# Stands in for a simulator: the six-hump camel function of two arguments.
echo "Surveying $1, $2"
LC_ALL=C awk -v x="$1" -v y="$2" 'BEGIN {
    printf "%.17g\n", (4 - 2.1 * x^2 + x^4 / 3) * x^2 + x * y + (4 * y^2 - 4) * y^2
}'
