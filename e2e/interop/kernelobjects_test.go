//go:build interop && linux

package interop

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// footprint is what agents have put into the kernel in one node. It goes by ids, since
// those in other nodes use the same names.
type footprint struct {
	node     router
	links    []string
	programs []ebpf.ProgramID
	maps     []ebpf.MapID
}

func (r router) interfaces(t *testing.T) (all []net.Interface) {
	t.Helper()
	rig.Check(t, r.Do(func() (err error) {
		all, err = net.Interfaces()
		return err
	}))
	return all
}

func clockLinks(t *testing.T, r router) (names []string) {
	t.Helper()
	for _, i := range r.interfaces(t) {
		if strings.HasPrefix(i.Name, "pp-") {
			names = append(names, i.Name)
		}
	}
	return names
}

// findFootprint fails unless it finds that of just one run.
func findFootprint(t *testing.T, r router) footprint {
	t.Helper()
	f := footprint{node: r, links: clockLinks(t, r)}
	for _, i := range r.interfaces(t) {
		var attached *link.QueryResult
		rig.Check(t, r.Do(func() (err error) {
			attached, err = link.QueryPrograms(link.QueryOptions{Target: i.Index, Attach: ebpf.AttachTCXIngress})
			return err
		}))
		for _, p := range attached.Programs {
			f.addProgram(t, p.ID)
		}
	}
	if len(f.links) != 2 || len(f.programs) != 3 || len(f.maps) < 4 {
		t.Fatalf("want a veth pair, 3 programs, and 3 maps with a page at least: %v, %v, %v", f.links, f.programs, f.maps)
	}
	return f
}

func (f *footprint) addProgram(t *testing.T, id ebpf.ProgramID) {
	t.Helper()
	program, err := ebpf.NewProgramFromID(id)
	rig.Check(t, err)
	defer program.Close()
	info, err := program.Info()
	rig.Check(t, err)
	if !strings.HasPrefix(info.Name, "pp_") || slices.Contains(f.programs, id) {
		return
	}
	f.programs = append(f.programs, id)
	maps, _ := info.MapIDs()
	for _, id := range maps {
		f.addMap(t, id)
	}
}

func (f *footprint) addMap(t *testing.T, id ebpf.MapID) {
	t.Helper()
	if slices.Contains(f.maps, id) {
		return
	}
	f.maps = append(f.maps, id)
	m, err := ebpf.NewMapFromID(id)
	rig.Check(t, err)
	defer m.Close()
	if m.Type() == ebpf.ArrayOfMaps {
		var inner ebpf.MapID
		for i := uint32(0); m.Lookup(i, &inner) == nil; i++ {
			f.maps = append(f.maps, inner)
		}
	}
}

func (f footprint) awaitGone(t *testing.T) {
	t.Helper()
	rig.Eventually(t, func() error {
		var left []error
		for _, name := range clockLinks(t, f.node) {
			if slices.Contains(f.links, name) {
				left = append(left, fmt.Errorf("interface %s is left", name))
			}
		}
		// To open one by its id would keep it.
		for _, id := range f.programs {
			if next, err := ebpf.ProgramGetNextID(id - 1); next == id || err != nil && !errors.Is(err, os.ErrNotExist) {
				left = append(left, errors.Join(fmt.Errorf("program %d is left", id), err))
			}
		}
		for _, id := range f.maps {
			if next, err := ebpf.MapGetNextID(id - 1); next == id || err != nil && !errors.Is(err, os.ErrNotExist) {
				left = append(left, errors.Join(fmt.Errorf("map %d is left", id), err))
			}
		}
		return errors.Join(left...)
	})
}

func TestKernelIsLeftCleanByAPlainStop(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	s := newSite(t, longLease)
	made := findFootprint(t, s.a)
	rig.Eventually(t, func() error {
		_, err := os.Stat(s.agent.handover())
		return err
	})

	s.agent.stop()
	equal(t, "the agent's interfaces", clockLinks(t, s.a), nil)
	made.awaitGone(t)
	files, err := filepath.Glob(filepath.Join(s.agent.StateDir, "*handover*"))
	rig.Check(t, err)
	equal(t, "the files of sessions to adopt", files, nil)
	told := func(s rig.Session) bool { return s.Kind == "multipoint-head" || s.Reason == "peer-admin-down" }
	s.peer.awaitAll(told)
	s.branch.awaitAll(told)
}

// probeSize is the payload of a datagram that is longer than any frame of the agents.
const probeSize = 1200

// attachCounter puts another owner's program last on eth0. It counts long frames, and
// passes all on.
func attachCounter(t *testing.T, r router) (count func() uint64) {
	t.Helper()
	counter, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 8, MaxEntries: 1})
	rig.Check(t, err)
	t.Cleanup(func() { counter.Close() })
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "bystander", Type: ebpf.SchedCLS, Instructions: asm.Instructions{
		asm.LoadMem(asm.R2, asm.R1, 0, asm.Word), // The frame's length.
		asm.JLT.Imm(asm.R2, probeSize, "next"),
		asm.LoadMapValue(asm.R1, counter.FD(), 0),
		asm.Mov.Imm(asm.R2, 1),
		asm.StoreXAdd(asm.R1, asm.R2, asm.DWord),
		asm.Mov.Imm(asm.R0, -1).WithSymbol("next"),
		asm.Return(),
	}})
	rig.Check(t, err)
	defer program.Close()
	index, _ := r.Interface("eth0")
	var attached link.Link
	rig.Check(t, r.Do(func() (err error) {
		attached, err = link.AttachTCX(link.TCXOptions{Interface: index, Program: program, Attach: ebpf.AttachTCXIngress})
		return err
	}))
	t.Cleanup(func() { attached.Close() })
	return func() (n uint64) {
		rig.Check(t, counter.Lookup(uint32(0), &n))
		return n
	}
}

func TestKernelSharesAnInterfaceWithOtherPrograms(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p, tap := newPair(t), rig.NewNode(t, "tap")
	p.a.Sysctl("net/ipv6/conf/default/disable_ipv6", "1") // The mirror carries nothing else.
	rig.Connect(p.a.Node, "mirror", tap, "mirror")
	p.a.iproute2(t, "tc qdisc add dev eth0 clsact")
	p.a.iproute2(t, "tc filter add dev eth0 ingress protocol ip u32 match ip dport 9 0xffff action mirred egress mirror dev mirror")
	counters := map[string]func() uint64{
		"the clsact filter":   func() uint64 { return p.a.Sent("mirror") },
		"the earlier program": attachCounter(t, p.a),
	}
	allSeeAProbe := func(when string) {
		t.Helper()
		before := map[string]uint64{}
		for name, count := range counters {
			before[name] = count()
		}
		rig.Check(t, p.z.Do(func() error {
			c, err := net.Dial("udp", p.a.onLink(ipv4)+":9")
			if err == nil {
				defer c.Close()
				_, err = c.Write(make([]byte, probeSize))
			}
			return err
		}))
		rig.Eventually(t, func() error {
			for name, count := range counters {
				if seen := count() - before[name]; seen != 1 {
					return fmt.Errorf("%s, %s saw the probe %d times", when, name, seen)
				}
			}
			return nil
		})
	}
	allSeeAProbe("before the agent")

	startWitness(t, p.z, everyKind(p.z, p.a, ipv4))
	a := startInKernel(t, p.a, everyKind(p.a, p.z, ipv4), longLease)
	up := a.await(kinds, upInKernel)
	counters["the later program"] = attachCounter(t, p.a)
	allSeeAProbe("beside the agent")

	earlier := findFootprint(t, p.a)
	a.leave()
	a.Restart()
	earlier.awaitGone(t)
	equal(t, "the sessions", identities(a.await(kinds, upInKernel)), identities(up))
	allSeeAProbe("after a restart")

	made := findFootprint(t, p.a)
	a.stop()
	made.awaitGone(t)
	allSeeAProbe("after the agent")
}
