# Times the stages of .ci/run, and runs some of them side by side.
scratch=$(mktemp -d)
jobs_running=()
touch "$scratch/times"

print_times() {
    printf '\n%8s %8s  %s\n' seconds CPU stage
    cat "$scratch/times"
    printf '%8d %8s  %s\n' "$SECONDS" "" "in all"
    rm -rf "$scratch"
}
trap print_times EXIT

# Usage: stage NAME COMMAND...
stage() {
    local TIMEFORMAT='%0R %0U %0S' status=0 spent wall user system verdict=
    echo "== $1"
    { spent=$({ time "${@:2}" >&3 2>&4 3>&- 4>&-; } 2>&1) || status=$?; } 3>&1 4>&2
    read -r wall user system <<<"$spent"
    ((status == 0)) || verdict=": FAILED"
    printf '%8d %8d  %s\n' "$wall" $((user + system)) "$1$verdict" >>"$scratch/times"
    echo "== $1$verdict ($wall s)"
    return "$status"
}

quietly() {
    "$@" >/dev/null
}

# Usage: background COMMAND...
# Its output is held back for `finish`, so that the lines of different jobs do not mix.
background() {
    (
        trap - INT QUIT  # or Ctrl-C would leave it running
        "$@"
    ) >"$scratch/job-${#jobs_running[@]}" 2>&1 &
    jobs_running+=($!)
}

# Waits for every background job, and fails if any did.
finish() {
    local job status=0
    for job in "${!jobs_running[@]}"; do
        wait "${jobs_running[job]}" || status=1
        cat "$scratch/job-$job"
    done
    jobs_running=()
    return "$status"
}
