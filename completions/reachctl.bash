# Bash completion for reachctl. Commands and options come from its help, the rest from the daemon.
# shellcheck shell=bash

# Offers those lines of standard input that begin with $cur. They may hold a device's text, so
# they never pass through `compgen -W`, which would expand them.
_reachctl_offer() {
    local line
    while IFS= read -r line; do
        printf -v line %q "$line"
        [[ $line != "$cur"* ]] || COMPREPLY+=("$line")
    done
}

_reachctl_words() {
    _reachctl_offer < <(printf '%s\n' "$@")
}

_reachctl_ask() {
    timeout 2 "${words[0]}" ${socket:+--socket "$socket"} "$@" 2>/dev/null
}

_reachctl_namespaces() {
    local list
    list=$(_reachctl_ask list --json) || return
    grep -o '{"name":"[^"\\]*","wwid":"[^"\\]*"' <<<"$list" | cut -d '"' -f 4,8 | tr '"' '\n'
    grep -o '{"name":"[^"\\]*"\(}\|,"namespace"\)' <<<"$list" | cut -d '"' -f 4
    grep -o '"nsid":[0-9]*' <<<"$list" | tr -d '"' | sort | uniq -u
}

# The IDs of the jobs whose state matches the pattern $1.
_reachctl_jobs() {
    _reachctl_offer < <(_reachctl_ask jobs | awk -v state="^($1)$" '$1 ~ /^[0-9]+$/ && $2 ~ state { print $1 }')
}

_reachctl_value() {
    case $1 in
    --path) _reachctl_words auto fastest fast-only device host ;;
    --clear) _reachctl_offer < <(_reachctl_ask verdicts | grep '^nqn\.') ;;
    --priority) _reachctl_words high normal low ;;
    --state) _reachctl_words queued running paused "done" failed cancelled ;;
    --user) _reachctl_offer < <(compgen -u) ;;
    --socket | --ranges-out | --rescue | --ranges) _filedir ;;
    esac
}

# Completes operand number $2, from 0, of the command $1.
_reachctl_operand() {
    case $1:$2 in
    copy:* | clone:* | compare:[01] | explain:* | bench:[01])
        _reachctl_offer < <(_reachctl_namespaces)
        if [ ${#COMPREPLY[@]} = 0 ] || [[ $cur == /* ]]; then _filedir; fi
        ;;
    status:0) _reachctl_jobs '.*' ;;
    wait:0 | cancel:* | rate:0) _reachctl_jobs 'queued|running|paused' ;;
    pause:*) _reachctl_jobs 'queued|running' ;;
    resume:*) _reachctl_jobs 'paused|failed' ;;
    policy:0) _reachctl_words check ;;
    policy:1) _filedir ;;
    esac
}

_reachctl() {
    # shellcheck disable=SC2034
    local cur prev words cword split
    _init_completion -s -n : || return

    local command='' socket='' option='' operands=0 word help
    help=$(_reachctl_ask --help)
    for word in "${words[@]:1:cword-1}"; do
        if [ -n "$option" ]; then
            [ "$option" != --socket ] || socket=$word
            option=
        elif [[ $word == --socket=* ]]; then
            socket=${word#*=}
        elif [[ $word == -* ]]; then
            [[ $help != *"  $word "[A-Z]* ]] || option=$word
        elif [ -z "$command" ]; then
            command=$word
            help=$(_reachctl_ask "$command" --help)
        else
            operands=$((operands + 1))
        fi
    done

    if [ -n "$option" ] || [[ ${words[cword]} == --*=* ]]; then
        _reachctl_value "$prev"
    elif [[ $cur == -* ]]; then
        _reachctl_offer < <(awk '/^  --/ { print $1 }' <<<"$help")
    elif [ -z "$command" ]; then
        _reachctl_offer < <(awk '/^  [a-z]/ { print $1 }' <<<"$help")
    else
        _reachctl_operand "$command" "$operands"
    fi
    __ltrim_colon_completions "$cur"
}

complete -F _reachctl reachctl
