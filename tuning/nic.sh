#!/usr/bin/env bash
# Keeps interrupts off the hot CPUs, and sets a NIC to hand over each packet at once.
set -euo pipefail
shopt -s nullglob

usage() {
    cat <<'END'
Usage: nic.sh --interface NAME --hot-cpus LIST [--irq-cpus LIST] [--busy-poll] [--apply]
       nic.sh --interface NAME --undo

Prints what it would change. Only --apply and --undo change anything, and nothing outlasts a reboot.

  --interface NAME  the NIC that market data arrives on
  --hot-cpus LIST   the CPUs of the engine and the strategies, such as 2-3
  --irq-cpus LIST   where the NIC's interrupts go [default: the other CPUs of its NUMA node]
  --busy-poll       hold interrupts back while the engine polls; only with engine.busy_poll_us and `idle: spin`
  --apply           make the changes, and note the old values. The link may drop for a moment
  --undo            put the old values back
  --root DIR        work on a copy of /proc, /sys and /run
END
}

main() {
    parse_arguments "$@"
    journal=$root/run/spinfeed-nic/$interface
    if [[ $mode == undo ]]; then
        undo
    else
        [[ $mode == plan ]] || mkdir -p "${journal%/*}" || fail "--apply needs root"
        choose_cpus
        # The NIC first: resizing its rings may give it new interrupts.
        tune_nic
        move_interrupts
        [[ $mode == apply ]] || echo "dry run: nothing was changed; add --apply" >&2
    fi
    ((failures == 0)) || fail "$failures of the changes failed"
}

parse_arguments() {
    interface='' hot_list='' irq_list='' root='' busy_poll=false mode=plan failures=0
    while (($#)); do
        case $1 in
            --interface | --hot-cpus | --irq-cpus | --root) (($# > 1)) || misuse "$1 needs a value" ;;&
            --interface) interface=$2 && shift ;;
            --hot-cpus) hot_list=$2 && shift ;;
            --irq-cpus) irq_list=$2 && shift ;;
            --root) root=$2 && shift ;;
            --busy-poll) busy_poll=true ;;
            --apply | --undo) mode=${1#--} ;;
            --help | -h) usage && exit ;;
            *) misuse "unknown argument $1" ;;
        esac
        shift
    done
    [[ $interface ]] || misuse "--interface is needed"
    [[ $hot_list || $mode == undo ]] || misuse "--hot-cpus is needed"
    local list
    for list in $hot_list $irq_list; do
        [[ $list =~ ^[0-9]{1,4}(-[0-9]{1,4})?(,[0-9]{1,4}(-[0-9]{1,4})?)*$ ]] || misuse "$list is not a list like 2-3,6"
    done
    nic=$root/sys/class/net/$interface
    [[ -d $nic ]] || fail "there is no interface $interface"
}

choose_cpus() {
    local online node=-1
    online=$(<"$root/sys/devices/system/cpu/online")
    [[ -z $(without "$hot_list" "$online") ]] || fail "of CPUs $hot_list, not all are online ($online)"
    other_list=$(without "$online" "$hot_list")
    [[ $other_list ]] || fail "no CPU is left for interrupts"
    [[ ! -r $nic/device/numa_node ]] || node=$(<"$nic/device/numa_node")
    if [[ -z $irq_list ]] && ((node >= 0)); then
        irq_list=$(without "$(<"$root/sys/devices/system/node/node$node/cpulist")" "$hot_list")
    fi
    irq_list=${irq_list:-$other_list}
}

tune_nic() {
    command -v ethtool >/dev/null || fail "ethtool is not installed"
    # Coalescing holds a packet back in the hope of another.
    set_nic -C adaptive-rx "$(nic_value -c 'Adaptive RX')" off
    set_nic -C rx-usecs "$(nic_value -c rx-usecs)" 0
    # So does merging segments.
    set_nic -K gro "$(nic_value -k generic-receive-offload)" off
    set_nic -K lro "$(nic_value -k large-receive-offload)" off
    # A longer ring adds no delay, and holds a burst. ethtool prints the maximum first.
    set_nic -G rx "$(nic_value -g RX)" "$(nic_values -g RX | sed -n 1p)"
    if $busy_poll; then
        # No interrupt while the engine keeps polling, and one within 200 us if it stops.
        set_file "$nic/napi_defer_hard_irqs" 2
        set_file "$nic/gro_flush_timeout" 200000
    fi
}

move_interrupts() {
    local file irq current kept
    for file in "$root"/proc/irq/*/smp_affinity_list; do
        irq=${file%/*} && irq=${irq##*/}
        current=$(<"$file")
        kept=$(without "$current" "$hot_list")
        # A virtio NIC's interrupts are its PCI parent's.
        if [[ -e $nic/device/msi_irqs/$irq || -e $nic/device/../msi_irqs/$irq ]]; then
            [[ $(without "$current" '') == "$(without "$irq_list" '')" ]] || set_file "$file" "$irq_list"
        elif [[ $kept != "$(without "$current" '')" ]]; then
            set_file "$file" "${kept:-$other_list}"
        fi
    done
    if grep -qsx irqbalance "$root"/proc/[0-9]*/comm /dev/null; then
        echo "warning: irqbalance will move them back; systemctl disable --now irqbalance" >&2
    fi
}

# set_nic FLAG SETTING OLD NEW. A setting that the driver does not offer has no old value.
set_nic() {
    [[ $3 ]] || { echo "ethtool $1 $interface $2: not offered by this driver" >&2 && return; }
    [[ $3 == "$4" ]] || change "ethtool $1 $interface $2" "$3" "$4" write_nic "$1" "$2"
}

set_file() {
    [[ $(<"$1") == "$2" ]] || change "${1#"$root"}" "$(<"$1")" "$2" write_file "${1#"$root"}"
}

# change WHAT OLD NEW WRITER ARGUMENT...: the writer is called with its arguments and then a value.
change() {
    echo "$1: $2 -> $3"
    [[ $mode == apply ]] || return 0
    if "${@:4}" "$3"; then
        echo "${*:4} $2" >>"$journal"
    elif [[ $1 == /proc/irq/* ]]; then
        echo "  left alone: the kernel places this interrupt itself; see isolcpus=managed_irq" >&2
    else
        failures=$((failures + 1))
    fi
}

# Newest first, so that after several runs each setting ends with its first value.
undo() {
    [[ -s $journal ]] || fail "nothing to undo for $interface"
    local step
    while read -ra step; do
        echo "restoring ${step[*]:1}"
        "${step[@]}" || failures=$((failures + 1))
    done < <(tac "$journal")
    ((failures > 0)) || rm "$journal"
}

write_nic() { ethtool "$1" "$interface" "$2" "$3"; }

write_file() { echo "$2" >"$root$1"; }

# nic_values FLAG NAME: each value that ethtool prints for NAME, unless it cannot be changed.
nic_values() {
    { ethtool "$1" "$interface" 2>/dev/null || true; } | sed -nE "/\[fixed\]/d; s/^$2:\s+([0-9]+|on|off).*/\1/p"
}

nic_value() { nic_values "$@" | tail -n 1; }

# without LIST UNWANTED: the CPUs of one list that are not in another, as 0,1,4.
without() {
    local cpu kept=() unwanted
    unwanted=" $(expand "$2") "
    for cpu in $(expand "$1"); do
        [[ $unwanted == *" $cpu "* ]] || kept+=("$cpu")
    done
    (IFS=, && echo "${kept[*]}")
}

expand() {
    local range
    for range in ${1//,/ }; do
        seq "${range%-*}" "${range#*-}"
    done | paste -sd ' '
}

misuse() { echo "error: $1; see --help" >&2 && exit 2; }

fail() { echo "error: $1" >&2 && exit 1; }

main "$@"
