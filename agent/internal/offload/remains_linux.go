package offload

import (
	"errors"
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/netstate"
)

// run is what one run of an agent has put into the kernel. The clock's interfaces hold two
// of its programs, and those hold its maps.
type run struct {
	clock netlink.Link
	// program is the id of the third, which is on the router's interfaces.
	program ebpf.ProgramID
}

// The name of a clock's interface says whose it is, and its alias which program goes with it.
// Later releases read both, so neither may change.

func namePrefix(owner string) string {
	hash := fnv.New32a()
	hash.Write([]byte(owner))
	return fmt.Sprintf("pp-%07x", hash.Sum32()>>4)
}

func clockNames(owner string, program ebpf.ProgramID) (tick, tock string) {
	name := fmt.Sprintf("%s%04x", namePrefix(owner), uint16(program))
	return name + "a", name + "b"
}

const aliasPrefix = "pathpulse transmit clock, for eBPF program "

func (r *run) alias() string { return fmt.Sprint(aliasPrefix, r.program) }

// Remains are what earlier runs of an agent have left in the kernel.
type Remains []run

// FindRemains looks for them. It needs no privileges.
func FindRemains(owner string) (found Remains, err error) {
	links, err := netstate.Links()
	for _, l := range links {
		if name := l.Attrs().Name; l.Type() == "veth" && strings.HasPrefix(name, namePrefix(owner)) && strings.HasSuffix(name, "a") {
			// Without an alias, the run ended before it attached anything.
			id, _ := strconv.ParseUint(strings.TrimPrefix(l.Attrs().Alias, aliasPrefix), 10, 32)
			found = append(found, run{l, ebpf.ProgramID(id)})
		}
	}
	return found, err
}

func (r Remains) has(program ebpf.ProgramID) bool {
	return slices.ContainsFunc(r, func(earlier run) bool { return earlier.program == program })
}

// Running reports whether a lease still runs. Ticks wait in the clock's queue until it ends.
func (r Remains) Running() bool {
	return slices.ContainsFunc(r, func(earlier run) bool {
		qdiscs, _ := netlink.QdiscList(earlier.clock) // What cannot be seen is not adopted.
		return slices.ContainsFunc(qdiscs, func(q netlink.Qdisc) bool {
			statistics := q.Attrs().Statistics
			return statistics != nil && statistics.Queue != nil && statistics.Queue.Qlen > 0
		})
	})
}

// Silence ends their sending, which is quicker than to remove them.
func (r Remains) Silence() {
	for _, earlier := range r {
		earlier.silence()
	}
}

// Remove takes them out of the kernel.
func (r Remains) Remove() error {
	var errs []error
	for _, earlier := range r {
		errs = append(errs, earlier.remove())
	}
	return errors.Join(errs...)
}

// silence leaves it to remove to report what is wrong with the clock.
func (r *run) silence() { _ = netlink.LinkSetDown(r.clock) }

// remove deletes the clock last, since it is the only record of the rest.
func (r *run) remove() error {
	if r.clock == nil {
		return nil
	}
	r.silence() // Not every caller has, and detaching takes a while.
	links, err := netstate.Links()
	for _, l := range links {
		if r.program != 0 {
			err = errors.Join(err, detach(l.Attrs().Index, r.program))
		}
	}
	if err != nil {
		return err
	}
	if err := netlink.LinkDel(r.clock); err != nil && !errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("delete interface %s: %w", r.clock.Attrs().Name, err)
	}
	return nil
}

// programsOn returns the programs that an interface runs for arriving frames, in order.
func programsOn(ifindex int) (ids []ebpf.ProgramID, revision uint64, err error) {
	attached, err := link.QueryPrograms(link.QueryOptions{Target: ifindex, Attach: ebpf.AttachTCXIngress})
	if err != nil {
		return nil, 0, fmt.Errorf("interface %d: %w", ifindex, err)
	}
	for _, p := range attached.Programs {
		ids = append(ids, p.ID)
	}
	return ids, attached.Revision, nil
}

// detach removes a program by its place in the list, since to name it takes a descriptor,
// and to get one from its id takes CAP_SYS_ADMIN. The revision guards against a list that
// has changed meanwhile.
func detach(ifindex int, program ebpf.ProgramID) error {
	for {
		ids, revision, err := programsOn(ifindex)
		at := slices.Index(ids, program)
		if errors.Is(err, unix.ENODEV) || err == nil && at < 0 {
			return nil
		} else if err != nil {
			return err
		}
		request := struct {
			ifindex, program, attachType, flags, replace, relative uint32
			revision                                               uint64
		}{ifindex: uint32(ifindex), attachType: unix.BPF_TCX_INGRESS, flags: unix.BPF_F_BEFORE, revision: revision}
		if at > 0 {
			request.flags, request.relative = unix.BPF_F_AFTER|unix.BPF_F_ID, uint32(ids[at-1])
		}
		_, _, errno := unix.Syscall(unix.SYS_BPF, unix.BPF_PROG_DETACH, uintptr(unsafe.Pointer(&request)), unsafe.Sizeof(request))
		if errno != 0 && errno != unix.ESTALE && errno != unix.ENODEV {
			return fmt.Errorf("detach program %d from interface %d: %w", program, ifindex, errno)
		}
	}
}
