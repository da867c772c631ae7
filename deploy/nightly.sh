#!/bin/sh
# Run, verify and load one night's books: nightly.sh CONFIG BOOKS_FOLDER [DATE]
# With NIGHTLY_JOB=settle, it settles a register since the last night that completed, instead.
# The warehouse is named by LIABILITY_INTO. Exits as `liability run` does.
# A step that fails with 1, such as a load into a locked warehouse, is tried again after a pause.
# A `verify` that finds a fault is not.
# SIGTERM or SIGINT stops the step. Once that has ended, the script exits with 143 or 130.
set -u
config=$1
day=${3:-$(date -u +%F)}
out=$2/$day
job=${NIGHTLY_JOB:-run}
case $job in
    run | settle) ;;
    *) echo "NIGHTLY_JOB is either run or settle" >&2; exit 2 ;;
esac

child=
stopped_code=
step_output=$(mktemp) || exit 1
trap 'rm -f "$step_output"' EXIT
trap 'stopped_code=130; stop_child' INT
trap 'stopped_code=143; stop_child' TERM

# SIGINT too is passed on as SIGTERM, which means the same to `liability`. A shell starts a command
# in the background with SIGINT ignored, so `sleep`, or a step that is still starting, would miss it.
stop_child() {
    [ -z "$child" ] || kill -s TERM "$child" 2>/dev/null
}

exit_if_stopped() {
    [ -z "$stopped_code" ] || exit "$stopped_code"
}

# Run a command to its end, and return its exit code. It runs in the background, because a shell
# puts off its traps until a command in the foreground has ended.
stoppable() {
    "$@" &
    child=$!
    # A signal may have come before there was a child to pass it to.
    [ -z "$stopped_code" ] || stop_child
    wait "$child"
    child_code=$?
    # Each signal cuts a `wait` short, while the child may still be cleaning up.
    until wait 2>/dev/null; do :; done
    child=
    return "$child_code"
}

retried() {
    for pause in 0 ${RETRY_PAUSES:-5 15 60 180}; do
        stoppable sleep "$pause"
        exit_if_stopped
        stoppable liability "$@" --config "$config" >"$step_output"
        code=$?
        printed=$(cat "$step_output")
        [ -z "$printed" ] || printf '%s\n' "$printed"
        exit_if_stopped
        # `verify` prints a verdict only if it has got to its end.
        if [ "$1" = verify ] && [ -n "$printed" ]; then break; fi
        [ "$code" -eq 1 ] || break
    done
    return "$code"
}

if [ "$job" = settle ]; then
    # With the folder's name in it, the run_id differs from that of the same night's run.
    retried settle --out "$out" --nightly --run-id "$(basename "$2")-$day"
    status=$?
    set -- --nightly
else
    retried run --out "$out"
    status=$?
    set --
fi
[ "$status" -eq 0 ] || [ "$status" -eq 3 ] || exit "$status"
retried verify "$out" || exit 1
retried load "$out" --booked-on "$day" "$@" || exit
exit "$status"
