#!/bin/sh
# Run, verify and load one night's books: nightly.sh CONFIG BOOKS_FOLDER [DATE]
# The warehouse is named by LIABILITY_INTO. Exits as `liability run` does.
# A step that fails with 1, such as a load into a locked warehouse, is tried again after a pause.
# A `verify` that finds a fault is not.
set -u
config=$1
day=${3:-$(date -u +%F)}
out=$2/$day

retried() {
    for pause in 0 ${RETRY_PAUSES:-5 15 60 180}; do
        sleep "$pause"
        printed=$(liability "$@" --config "$config")
        code=$?
        [ -z "$printed" ] || printf '%s\n' "$printed"
        # `verify` prints a verdict only if it has got to its end.
        if [ "$1" = verify ] && [ -n "$printed" ]; then break; fi
        [ "$code" -eq 1 ] || break
    done
    return "$code"
}

retried run --out "$out"
status=$?
[ "$status" -eq 0 ] || [ "$status" -eq 3 ] || exit "$status"
retried verify "$out" || exit 1
retried load "$out" --booked-on "$day" || exit
exit "$status"
