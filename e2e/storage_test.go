//go:build linux

package e2e

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sys/unix"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// keeper is a controller or an agent, seen as something that stores commits. They go to a
// list whose entries need only a name, and may have a description.
type keeper struct {
	t *testing.T
	*rig.Client
	node            *rig.Node
	process         *rig.Process
	addr, dir       string
	args            []string
	container, list string
	// acknowledged counts the commits. Each has the next number.
	acknowledged int
}

func newKeeper(t *testing.T, n *rig.Node, kind, dir string, flags ...string) *keeper {
	k := &keeper{t: t, node: n, dir: dir}
	if kind == "controller" {
		k.addr, k.container, k.list = "127.0.0.1:9340", "/network", "nodes"
		flags = append(flags, "--web", "off")
	} else {
		k.addr, k.container, k.list = "127.0.0.1:9339", "/key-chains", "key-chain"
		flags = append(flags, "--name", n.Name)
	}
	k.args = append([]string{kind, "--state-dir", dir, "--listen", k.addr, "--insecure"}, flags...)
	return k
}

func (k *keeper) launch() { k.process = k.node.Start(k.node.Command(executable, k.args...)) }

func (k *keeper) start() *keeper {
	k.t.Helper()
	k.launch()
	k.process.Await(func() error {
		if !strings.Contains(k.process.Output(), " started") {
			return errors.New("it has not started")
		}
		return nil
	})
	k.Client = k.node.Dial(k.addr, nil)
	return k
}

func (k *keeper) cli(args ...string) (string, error) {
	return k.node.Run(k.node.Command(executable, append(args, "--server", k.addr, "--insecure")...))
}

type entry struct {
	Name        string `json:"name"`
	Description string `json:"description,omitempty"`
}

// entriesOf returns what a commit sets: an entry of its own, and three that all share.
// Every eighth takes several messages in a controller's log.
func entriesOf(commit int) []entry {
	size := 2000
	if commit%8 == 0 {
		size = 200_000
	}
	text := fmt.Sprint(commit, " ", strings.Repeat("x", size))
	return []entry{{"shared-a", text}, {fmt.Sprint("commit-", commit), ""}, {"shared-m", text}, {"shared-z", text}}
}

func (k *keeper) commit() error {
	value, err := json.Marshal(map[string][]entry{k.list: entriesOf(k.acknowledged + 1)})
	if err == nil {
		err = k.Update(k.container, string(value))
	}
	if err == nil {
		k.acknowledged++
	}
	return err
}

// stored returns how many commits there are, and fails unless each is there whole.
func (k *keeper) stored() (commits int) {
	k.t.Helper()
	value, err := k.Get(k.container, gnmi.GetRequest_CONFIG)
	rig.Check(k.t, err)
	var members map[string]json.RawMessage
	rig.Check(k.t, json.Unmarshal(value, &members))
	var entries []entry
	for name, list := range members {
		if strings.HasSuffix(name, k.list) {
			rig.Check(k.t, json.Unmarshal(list, &entries))
		}
	}
	got := map[string]string{}
	for _, e := range entries {
		if got[e.Name] = e.Description; strings.HasPrefix(e.Name, "commit-") {
			commits++
		}
	}
	for commit := 1; commit <= commits; commit++ {
		if _, ok := got[fmt.Sprint("commit-", commit)]; !ok {
			k.t.Fatalf("of %d commits, number %d is lost", commits, commit)
		}
	}
	for _, want := range entriesOf(commits) {
		if got[want.Name] != want.Description {
			k.t.Fatalf("commit %d is half applied: %s is %.20q", commits, want.Name, got[want.Name])
		}
	}
	return commits
}

func (k *keeper) checkStored() {
	k.t.Helper()
	if got := k.stored(); got != k.acknowledged {
		k.t.Fatalf("the %s has %d commits, and acknowledged %d", k.args[0], got, k.acknowledged)
	}
}

func numberFrom(t *testing.T, variable, otherwise string) int {
	n, err := strconv.Atoi(cmp.Or(os.Getenv(variable), otherwise))
	rig.Check(t, err)
	return n
}

func TestAcknowledgedCommitsOutlastKills(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	seed, kills := numberFrom(t, "RAPID_SEED", "5880"), numberFrom(t, "PATHPULSE_TEST_KILLS", "10")
	for _, kind := range []string{"controller", "agent"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			moment := func() time.Duration { return time.Duration(random.Int64N(int64(100 * time.Millisecond))) }
			k := newKeeper(t, rig.NewNode(t, "pe1"), kind, "state").start()
			unacknowledged := 0
			for range kills {
				rig.Check(t, k.commit())
				ended := make(chan error)
				go func() {
					var err error
					for err == nil {
						err = k.commit()
					}
					ended <- err
				}()
				time.Sleep(moment())
				k.process.Kill()
				if err := <-ended; status.Code(err) != codes.Unavailable {
					t.Fatalf("a commit failed before the kill: %v", err)
				}
				if random.IntN(3) == 0 { // It is killed while it recovers, too.
					k.launch()
					time.Sleep(2 * moment())
					k.process.Kill()
				}
				if k.start().stored() == k.acknowledged+1 { // It was stored, and the answer was lost.
					k.acknowledged++
					unacknowledged++
				}
				k.checkStored()
			}
			t.Logf("seed %d: %d kills amid %d commits, of which %d were stored but not acknowledged", seed, kills, k.acknowledged, unacknowledged)
		})
	}
}

// smallDisk is a file system that only the processes of one node see.
type smallDisk struct {
	t    *testing.T
	node *rig.Node
	dir  string
}

func newSmallDisk(t *testing.T, n *rig.Node) smallDisk {
	d := smallDisk{t, n, filepath.Join(n.Dir, "disk")}
	rig.Check(t, os.Mkdir(d.dir, 0o700))
	rig.Check(t, n.Do(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
			return err
		}
		if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
			return err
		}
		return unix.Mount("small", d.dir, "tmpfs", 0, "size=8m")
	}))
	return d
}

func (d smallDisk) fill() {
	d.t.Helper()
	if err := d.node.Do(func() error { return os.WriteFile(filepath.Join(d.dir, "filler"), make([]byte, 8<<20), 0o600) }); !errors.Is(err, unix.ENOSPC) {
		d.t.Fatalf("filling the disk: %v", err)
	}
}

func (d smallDisk) free() {
	rig.Check(d.t, d.node.Do(func() error { return os.Remove(filepath.Join(d.dir, "filler")) }))
}

// singleHops is the config of sessions from 198.51.100.N to 198.51.100.N+1, or back, for
// each even N below 2*count.
func singleHops(count, end int) string {
	var sessions []string
	for i := 2; i <= 2*count; i += 2 {
		sessions = append(sessions, fmt.Sprintf("{interface: eth0, source-addr: 198.51.100.%d, dest-addr: 198.51.100.%d, local-multiplier: 60}", i+end, i+1-end))
	}
	return "routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: main, bfd: {ip-sh: {sessions: {session: [" + strings.Join(sessions, ", ") + "]}}}}]}}"
}

// awaitUp waits until so many sessions are up, none of which has ever been down.
func (k *keeper) awaitUp(want int) {
	k.t.Helper()
	k.process.Await(func() error {
		var list struct{ Session []rig.Session }
		err := k.Read("/sessions", &list)
		if up := slices.DeleteFunc(slices.Clone(list.Session), func(s rig.Session) bool { return s.State != "up" || s.DownCount > 0 }); err == nil && len(up) != want {
			err = fmt.Errorf("want %d sessions that have stayed up: %+v", want, list.Session)
		}
		return err
	})
}

func (k *keeper) checkRefused() {
	k.t.Helper()
	for range 2 {
		if err := k.commit(); status.Code(err) != codes.Aborted || !strings.Contains(err.Error(), "no space left on device") || !strings.Contains(err.Error(), k.dir) {
			k.t.Fatalf("a commit to the %s on a full disk: %v", k.args[0], err)
		}
	}
	k.checkStored()
}

func TestAFullDiskRefusesCommitsAndLosesNothing(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	const sessions = 16 // Their events do not fit in what is left of a page.
	near, far := rig.NewNode(t, "near"), rig.NewNode(t, "far")
	rig.Connect(near, "eth0", far, "eth0")
	for i := 2; i <= 2*sessions; i += 2 {
		near.AddAddress("eth0", fmt.Sprintf("198.51.100.%d/31", i))
		far.AddAddress("eth0", fmt.Sprintf("198.51.100.%d/31", i+1))
	}
	disk := newSmallDisk(t, near)
	controller := newKeeper(t, near, "controller", "disk/controller").start()
	agent := newKeeper(t, near, "agent", "disk/agent", "--http", "127.0.0.1:9100", "--nats", "127.0.0.1:4222", "--config", near.WriteFile("near.yaml", singleHops(sessions, 0))).start()
	peer := newKeeper(t, far, "agent", "state", "--config", far.WriteFile("one.yaml", singleHops(1, 1))).start()
	both := []*keeper{controller, agent}
	for _, k := range both {
		rig.Check(t, k.commit())
		k.awaitUp(1)
	}

	disk.fill()
	for _, k := range both {
		k.checkRefused()
	}
	agent.process.Await(readyz(near, "503"))
	_, err := peer.cli("apply", far.WriteFile("all.yaml", singleHops(sessions, 1)))
	rig.Check(t, err)
	agent.awaitUp(sessions)
	controller.process.Await(func() error {
		if !strings.Contains(controller.process.Output(), "cannot write to disk/controller/nats/events: no space left on device") {
			return errors.New("the controller has not said that it cannot store events")
		}
		return nil
	})

	disk.free()
	for _, k := range both {
		rig.Check(t, k.commit())
		k.awaitUp(sessions)
	}
	peer.awaitUp(sessions)
	agent.process.Await(readyz(near, "200"))

	disk.fill()
	for _, k := range both {
		k.checkRefused()
		k.process.Kill()
	}
	disk.free()
	for _, k := range both {
		k.start().checkStored()
		rig.Check(t, k.commit())
	}
}
