package offload

import (
	"errors"
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/netstate"
)

// run is what one run of an agent has put into the kernel. The clock's interfaces hold two
// of its programs, and those hold its maps.
type run struct {
	clock netlink.Link
	// These are the ids of the two on the router's interfaces: for frames that arrive,
	// and for those that leave.
	program, witness ebpf.ProgramID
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

func aliasFor(program ebpf.ProgramID) string { return fmt.Sprint(aliasPrefix, program) }

// programOf is zero for an interface without an alias, whose run attached no such program.
func programOf(alias string) ebpf.ProgramID {
	id, _ := strconv.ParseUint(strings.TrimPrefix(alias, aliasPrefix), 10, 32)
	return ebpf.ProgramID(id)
}

// Remains are what earlier runs of an agent have left in the kernel.
type Remains []run

// FindRemains looks for them. It needs no privileges.
func FindRemains(owner string) (found Remains, err error) {
	links, err := netstate.Links()
	aliases := map[string]string{}
	for _, l := range links {
		aliases[l.Attrs().Name] = l.Attrs().Alias
	}
	for _, l := range links {
		if name := l.Attrs().Name; l.Type() == "veth" && strings.HasPrefix(name, namePrefix(owner)) && strings.HasSuffix(name, "a") {
			peer := strings.TrimSuffix(name, "a") + "b"
			found = append(found, run{clock: l, program: programOf(aliases[name]), witness: programOf(aliases[peer])})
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

// Deafen ends their taking of frames, and leaves it to Remove to report what is wrong. A reflector's
// requests would go unanswered if they were taken after Silence.
func (r Remains) Deafen() {
	links, _ := netstate.Links()
	for _, earlier := range r {
		for _, l := range links {
			if earlier.program != 0 {
				_ = detach(arriving(int32(l.Attrs().Index)), earlier.program)
			}
		}
	}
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
		for _, h := range []hook{arriving(int32(l.Attrs().Index)), leaving(int32(l.Attrs().Index))} {
			if program := r.programFor(h); program != 0 {
				err = errors.Join(err, detach(h, program))
			}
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

func (r *run) programFor(h hook) ebpf.ProgramID {
	if h.direction == ebpf.AttachTCXEgress {
		return r.witness
	}
	return r.program
}
