#!/bin/sh
# Run, verify and load one night's books: nightly.sh CONFIG BOOKS_FOLDER [DATE]
# The warehouse is named by LIABILITY_INTO. Exits as `liability run` does.
set -u
config=$1
day=${3:-$(date -u +%F)}
out=$2/$day

for _ in 1 2 3; do
    liability run --config "$config" --out "$out"
    status=$?
    [ "$status" -eq 1 ] || break
done
[ "$status" -eq 0 ] || [ "$status" -eq 3 ] || exit "$status"

liability verify "$out" || exit 1
liability load "$out" --config "$config" --booked-on "$day" || exit
exit "$status"
